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
	flag.Parse()
	lab.Sandbox(func() int {
		return lab.Run(func(t lab.T) {
			d := &demo{t: t}
			d.build()
			d.showTraffic()
			d.showTables()
			d.showKill()
			if *keep {
				d.explore()
			} else {
				fmt.Fprintln(os.Stdout, "\nRemoving the fabric. `make demo KEEP=1` leaves it running for you to explore.")
			}
		})
	}, lab.Prepare)
}
