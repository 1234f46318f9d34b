package main

import (
	"fmt"
	"io"
	"runtime"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"golang.org/x/sys/unix"
)

// result holds each contender's value in each round.
type result struct {
	workload
	values [contenders][]float64
}

// ratios compares vtepd with its peer, round by round.
func (r result) ratios() (ratios []float64) {
	for round, value := range r.values[vtepd] {
		ratios = append(ratios, value/r.values[peer][round])
	}
	return ratios
}

// summary is the median, and the quartiles.
func summary(values []float64) string {
	sorted := slices.Sorted(slices.Values(values))
	quartile := func(n int) float64 {
		place := n * (len(sorted) - 1)
		return (sorted[place/4] + sorted[(place+3)/4]) / 2
	}
	return fmt.Sprintf("%.2f (%.2f-%.2f)", quartile(2), quartile(1), quartile(3))
}

func report(out io.Writer, peerName string, results []result, rounds int, duration time.Duration) error {
	var system unix.Utsname
	if err := unix.Uname(&system); err != nil {
		return err
	}
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "\nLinux %s, %d CPUs. Medians of %d interleaved rounds of %v, with the middle half in brackets.\n\n",
		unix.ByteSliceToString(system.Release[:]), runtime.NumCPU(), rounds, duration)
	fmt.Fprintf(table, "WORKLOAD\tUNIT\tVTEPD\t%s\tBARE VETH\tVTEPD / PEER\n", strings.ToUpper(peerName))
	for _, r := range results {
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\t%s\n", r.name, r.unit,
			summary(r.values[vtepd]), summary(r.values[peer]), summary(r.values[bareVeth]), summary(r.ratios()))
	}
	return table.Flush()
}
