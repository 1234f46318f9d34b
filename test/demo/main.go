// Command demo shows vtepd on a BGP EVPN fabric of three hosts, in network namespaces.
package main

import (
	"flag"
	"fmt"
	"os"

	"github.com/vtepd/vtepd/test/lab"
)

func main() {
	keep := flag.Bool("keep", false, "open a shell in the fabric at the end")
	fallback := flag.String("fallback", "linux", "linux for discovered bridges, or ovs for a config file")
	flag.Parse()
	prepare, ok := map[string]func() error{"linux": lab.Prepare, "ovs": lab.PrepareOVS}[*fallback]
	if !ok {
		fmt.Fprintln(os.Stderr, "demo: want the fallback linux or ovs")
		os.Exit(2)
	}
	lab.Sandbox(func() int {
		return lab.Run(func(t lab.T) {
			d := &demo{t: t}
			if *fallback == "ovs" {
				d.showOVS()
			} else {
				d.showDiscovery()
			}
			d.showKill()
			if *keep {
				d.explore()
			} else {
				fmt.Fprintln(os.Stdout, "\nRemoving the fabric. `make demo KEEP=1` leaves it running for you to explore.")
			}
		})
	}, prepare)
}
