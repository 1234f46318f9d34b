// Command vtepd forwards BGP EVPN/VXLAN traffic in XDP and TC programs.
package main

import (
	"os"

	"github.com/vtepd/vtepd/internal/cli"
)

func main() {
	os.Exit(cli.Main(os.Args[1:], os.Stdout, os.Stderr))
}
