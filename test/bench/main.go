// Command bench compares vtepd with each of its fallbacks and with a bare veth, in one run.
package main

import (
	"flag"
	"fmt"
	"os"
	"regexp"
	"time"

	"github.com/vtepd/vtepd/test/lab"
)

func main() {
	rounds := flag.Int("rounds", 15, "how often each contender runs each workload")
	duration := flag.Duration("duration", 400*time.Millisecond, "the length of one run")
	only := regexp.MustCompile("")
	flag.TextVar(only, "only", only, "run the workloads that match this `pattern`, such as TCP.*OVS")
	flag.Parse()
	if *rounds < 1 || *rounds > 1000 || *duration <= 0 || *duration > time.Minute {
		fmt.Fprintln(os.Stderr, "bench: want 1 to 1000 rounds, of at most a minute each")
		os.Exit(2)
	}

	lab.Sandbox(func() int {
		// One after the other, so that neither's daemons disturb the other's figures.
		for _, build := range []func(lab.T) *field{newKernelField, newOVSField} {
			code := lab.Run(func(t lab.T) {
				t.Logf("Building the fabrics")
				field := build(t)
				var results []result
				for _, w := range workloads {
					if field.has(w) && only.MatchString(w.name+", against "+field.peerName) {
						t.Logf("Measuring %s", w.name)
						results = append(results, field.compare(w, *rounds, *duration))
					}
				}
				lab.Check(t, report(os.Stdout, field.peerName, results, *rounds, *duration))
			})
			if code != 0 {
				return code
			}
		}
		return 0
	}, lab.PrepareOVS)
}
