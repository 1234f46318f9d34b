// Command bench compares vtepd with its peers, in one run.
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/test/lab"
)

// field builds some fabrics, and measures in them.
type field struct {
	name string
	run  func(*bench)
}

// One after the other, so that no field's daemons disturb another's figures.
var fields = []field{{"kernel", againstTheKernel}, {"ovs", againstOVS}, {"scale", atScale}}

func main() {
	b := &bench{only: regexp.MustCompile("")}
	chosen := regexp.MustCompile("")
	flag.IntVar(&b.Rounds, "rounds", 15, "how often each contender runs each workload")
	flag.DurationVar(&b.duration, "duration", 400*time.Millisecond, "the length of one run")
	flag.TextVar(chosen, "field", chosen, "build only those of kernel, ovs and scale that match this `pattern`")
	flag.TextVar(b.only, "only", b.only, "measure only the rows that match this `pattern`, such as TCP")
	jsonPath := flag.String("json", "", "also write the figures to this `file`")
	chartOf := flag.String("chart", "", "measure nothing, and print the chart of this JSON `file` as SVG")
	flag.Parse()
	if *chartOf != "" {
		exitIf(printChart(os.Stdout, *chartOf))
		return
	}
	if b.Rounds < 1 || b.Rounds > 1000 || b.duration <= 0 || b.duration > time.Minute {
		exitIf(errors.New("want 1 to 1000 rounds, of at most a minute each"))
	}

	if *jsonPath != "" {
		if err := unix.Access(filepath.Dir(*jsonPath), unix.W_OK); err != nil {
			exitIf(fmt.Errorf("-json: cannot write to %s: %w", filepath.Dir(*jsonPath), err))
		}
	}

	lab.Sandbox(func() int {
		exitIf(b.describeMachine())
		for _, f := range fields {
			if !chosen.MatchString(f.name) {
				continue
			}
			code := lab.Run(func(t lab.T) {
				t.Logf("Building the field %q", f.name)
				b.t = t
				f.run(b)
			})
			if code != 0 {
				return code
			}
		}
		if len(b.Rows)+len(b.Programs)+len(b.Costs) == 0 {
			exitIf(errors.New("-field and -only match nothing"))
		}
		exitIf(errors.Join(b.print(os.Stdout), b.save(*jsonPath)))
		return 0
	}, lab.PrepareOVS)
}

func exitIf(err error) {
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(2)
	}
}
