package main

import (
	"fmt"
	"os"
	"syscall"

	"github.com/vtepd/vtepd/test/lab"
)

const ovsPicture = `
                 spine (eBGP)
        ______________|______________
       |              |              |
      h1             h2             h3
  vtepd + OVS    vtepd + OVS    stock Linux
       |              |              |
     blue1          blue2          blue3

  blue is VNI 100 (10.1.0.0/24). OVS runs its userspace datapath.
`

func (d *demo) showOVS() {
	d.destinations = []destination{{"blue2", "bridged"}, {"blue3", "bridged, to the stock host"}}
	blue := lab.Network{N: 1, VNI: 100}
	heading("Building a fabric of network namespaces, each with its own FRR")
	fmt.Print(ovsPicture, "\n")
	d.fabric = lab.Build(d.t, lab.Topology{PlainNames: true, Progress: progress, OffloadsOff: true, Hosts: []lab.HostSpec{
		{Name: "h1", Kind: lab.DeclaredOVS, Workloads: []lab.WorkloadSpec{{Name: "blue1", Network: blue}}},
		{Name: "h2", Kind: lab.DeclaredOVS, Workloads: []lab.WorkloadSpec{{Name: "blue2", Network: blue}}},
		{Name: "h3", Workloads: []lab.WorkloadSpec{{Name: "blue3", Network: blue}}},
	}})

	heading("h1's config file, from which vtepd has built br-int and the devices for FRR")
	file, err := os.ReadFile(d.fabric.Host("h1").ConfigPath())
	lab.Check(d.t, err)
	indent(string(file))

	restart := func(flags ...string) {
		for _, name := range []string{"h1", "h2"} {
			d.fabric.Host(name).Agent.Stop(syscall.SIGTERM)
			d.fabric.Host(name).StartAgent(flags...)
		}
	}
	heading("With --fast-path=off, OVS forwards by vtepd's flows: 64-byte packets delivered")
	restart("--fast-path=off")
	before := d.rates(nil)
	heading("With the fast path")
	restart()
	d.rates(before)

	heading("What vtepd on h1 advertises, and has learned")
	d.show("status", "show advertised-macs", "show bindings", "show flood", "show fdb", "show stats")
}
