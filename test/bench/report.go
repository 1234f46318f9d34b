package main

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"regexp"
	"runtime"
	"strconv"
	"text/tabwriter"

	"golang.org/x/sys/unix"
)

type report struct {
	Kernel   string    `json:"kernel"`
	CPU      string    `json:"cpu"`
	CPUs     int       `json:"cpus"`
	Rounds   int       `json:"rounds"`
	Rows     []row     `json:"rows"`
	Programs []program `json:"programs"`
	Costs    []cost    `json:"costs"`
}

// figure is a median, and the quartiles around it.
type figure struct {
	Median float64 `json:"median"`
	Low    float64 `json:"low"`
	High   float64 `json:"high"`
}

func rounded(value float64) string { return strconv.FormatFloat(value, 'f', decimals(value), 64) }

func decimals(value float64) int {
	switch {
	case value >= 100:
		return 0
	case value >= 10:
		return 1
	}
	return 2
}

func (f figure) String() string {
	if f == (figure{}) {
		return "-"
	}
	return fmt.Sprintf("%s (%s-%s)", rounded(f.Median), rounded(f.Low), rounded(f.High))
}

// row compares vtepd with a peer. Its ratios are taken within each round.
type row struct {
	Name      string `json:"name"`
	Unit      string `json:"unit"`
	Peer      string `json:"peer"`
	Vtepd     figure `json:"vtepd"`
	PeerValue figure `json:"peer_value"`
	Ratio     figure `json:"ratio"`
	Bare      figure `json:"bare_veth,omitzero"`
	OfBare    figure `json:"ratio_to_bare_veth,omitzero"`
	Target    target `json:"target,omitzero"`
}

// target is for the ratio. With an aim of zero, the aim is a share of the bare veth's rate.
type target struct {
	Must   float64 `json:"must"`
	Aim    float64 `json:"aim,omitzero"`
	AtMost bool    `json:"at_most,omitzero"`
}

func atLeast(must, aim float64) target { return target{Must: must, Aim: aim} }

func atMost(must, aim float64) target { return target{must, aim, true} }

func (t target) judge(ratio float64) string {
	reaches := func(goal float64) bool { return goal != 0 && (t.AtMost && ratio <= goal || !t.AtMost && ratio >= goal) }
	switch {
	case t.Must == 0:
		return ""
	case reaches(t.Aim):
		return "meets the aim of " + rounded(t.Aim)
	case reaches(t.Must):
		return "meets " + rounded(t.Must)
	}
	return "MISSES " + rounded(t.Must)
}

// The aim of bulk transfers.
const shareOfBare = 0.95

func (r row) verdict() string {
	verdict := r.Target.judge(r.Ratio.Median)
	if r.Target.Must != 0 && r.Target.Aim == 0 {
		verdict += fmt.Sprintf("; %s of a bare veth, with an aim of %s", rounded(r.OfBare.Median), rounded(shareOfBare))
	}
	return verdict
}

type program struct {
	Name        string  `json:"name"`
	Nanoseconds float64 `json:"ns_per_packet"`
	Verified    uint32  `json:"verified_instructions"`
}

type cost struct {
	Name  string  `json:"name"`
	Unit  string  `json:"unit"`
	Value float64 `json:"value"`
}

func (r *report) describeMachine() error {
	var system unix.Utsname
	if err := unix.Uname(&system); err != nil {
		return err
	}
	r.Kernel, r.CPUs = regexp.MustCompile(`^\d+\.\d+`).FindString(unix.ByteSliceToString(system.Release[:])), runtime.NumCPU()
	info, err := os.ReadFile("/proc/cpuinfo")
	if model := regexp.MustCompile(`model name\s*: (.*)`).FindSubmatch(info); model != nil {
		r.CPU = string(model[1])
	}
	return err
}

func (r *report) print(out io.Writer) error {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "\nLinux %s, %d × %s. Medians of up to %d interleaved rounds, with the middle half in brackets.\n", r.Kernel, r.CPUs, r.CPU, r.Rounds)
	fmt.Fprintln(table, "\nWORK\tUNIT\tVTEPD\tPEER\t\tBARE VETH\tVTEPD / PEER\tTARGET")
	for _, row := range r.Rows {
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\t%s\t%s\t%s\n", row.Name, row.Unit, row.Vtepd, row.PeerValue, row.Peer, row.Bare, row.Ratio, row.verdict())
	}
	fmt.Fprintln(table, "\nPROGRAM\tNS PER PACKET\tVERIFIED INSTRUCTIONS")
	for _, p := range r.Programs {
		fmt.Fprintf(table, "%s\t%.0f\t%d\n", p.Name, p.Nanoseconds, p.Verified)
	}
	fmt.Fprintln(table)
	for _, c := range r.Costs {
		fmt.Fprintf(table, "%s\t%s %s\n", c.Name, rounded(c.Value), c.Unit)
	}
	return table.Flush()
}

// excessDigits are noise.
var excessDigits = regexp.MustCompile(`(\.\d{3})\d+(,?\n)`)

func (r *report) save(path string) error {
	if path == "" {
		return nil
	}
	text, err := json.MarshalIndent(r, "", " ")
	if err != nil {
		return err
	}
	return os.WriteFile(path, append(excessDigits.ReplaceAll(text, []byte("$1$2")), '\n'), 0o644)
}
