package main

import (
	"fmt"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/vtepd/vtepd/test/lab"
)

const picture = `
                 spine (eBGP)
        ______________|______________
       |              |              |
      h1             h2             h3
     vtepd          vtepd       stock Linux
       |           /     \           |
     blue1      blue2   green2     blue3

  blue is VNI 100 (10.1.0.0/24), green is VNI 200 (10.2.0.0/24), and VNI 5000 routes between them.
`

type demo struct {
	t            lab.T
	fabric       *lab.Fabric
	destinations []destination
}

type destination struct{ name, how string }

func heading(text string) { fmt.Printf("\n== %s\n", text) }

func (d *demo) showDiscovery() {
	d.destinations = []destination{{"blue2", "bridged"}, {"green2", "routed"}, {"blue3", "bridged, to the stock host"}}
	d.buildBridges()
	d.showTraffic()
	heading("What vtepd on h1 has learned, with no configuration")
	d.show("status", "show vnis", "show vteps", "show fdb", "show routes", "show stats")
}

func progress(step string) { fmt.Printf("  %s...\n", step) }

func (d *demo) buildBridges() {
	tenant := lab.Tenant{L3VNI: 5000}
	blue, green := lab.Network{N: 1, VNI: 100, Tenant: tenant}, lab.Network{N: 2, VNI: 200, Tenant: tenant}
	heading("Building a fabric of network namespaces, each with its own FRR")
	fmt.Print(picture, "\n")
	d.fabric = lab.Build(d.t, lab.Topology{
		PlainNames: true,
		Progress:   progress,
		Hosts: []lab.HostSpec{
			{Name: "h1", Workloads: []lab.WorkloadSpec{{Name: "blue1", Network: blue}}},
			{Name: "h2", Workloads: []lab.WorkloadSpec{{Name: "blue2", Network: blue}, {Name: "green2", Network: green}}},
			{Name: "h3", Workloads: []lab.WorkloadSpec{{Name: "blue3", Network: blue}}},
		},
	})
	d.fabric.AwaitHostRoutes()
}

// rates pings each destination, and returns the median rate of 64-byte packets to it.
func (d *demo) rates(before []float64) (rates []float64) {
	const pings, floods, floodTime = 100, 5, 200 * time.Millisecond
	from := d.fabric.Workload("blue1")
	for i, destination := range d.destinations {
		to := d.fabric.Workload(destination.name)
		from.Reach(to.Addresses()...)
		for _, addr := range to.Addresses() {
			lab.Check(d.t, from.Ping(addr, pings, lab.Patience))
		}
		var samples []float64
		for range floods {
			samples = append(samples, from.FloodTo(to).Run(floodTime))
		}
		slices.Sort(samples)
		rates = append(rates, samples[floods/2])

		fmt.Printf("  blue1 to %-7s %-28s IPv4 and IPv6 pings answered, %4.0f kpps", destination.name, destination.how, rates[i]/1e3)
		if before != nil {
			fmt.Printf(" (%.1f times)", rates[i]/before[i])
		}
		fmt.Println()
	}
	return rates
}

func (d *demo) showTraffic() {
	heading("Without vtepd: 64-byte packets delivered, with one CPU doing the work of all hosts")
	before := d.rates(nil)

	heading("With vtepd on h1 and h2")
	fmt.Println("  $ vtepd run --netns h1 &\n  $ vtepd run --netns h2 &")
	d.fabric.Host("h1").StartAgent()
	d.fabric.Host("h2").StartAgent()
	d.rates(before)
}

func (d *demo) show(commands ...string) {
	for _, command := range commands {
		fmt.Printf("\n  $ vtepd %s --netns h1\n", command)
		indent(d.fabric.Host("h1").Vtepd(strings.Fields(command)...))
	}
}

func indent(text string) {
	for line := range strings.Lines(text) {
		fmt.Print("  ", line)
	}
}

func (d *demo) showKill() {
	heading("kill -9, under numbered packets from blue1")
	h1 := d.fabric.Host("h1")
	var streams lab.Streams
	for _, destination := range d.destinations[:2] {
		to := d.fabric.Workload(destination.name)
		streams = append(streams, d.fabric.Workload("blue1").StartStream(to.At(to.IPv4)))
	}
	phase := func(name string) {
		meter := h1.Meter()
		streams.Await(500)
		fmt.Printf("  %-42s %4d on the fast path, %4d on the fallback\n", name, meter.Counters().FastPath, meter.Counters().Fallback)
	}

	phase("vtepd runs:")
	h1.Agent.Stop(syscall.SIGKILL)
	h1.AwaitLapse()
	phase("killed, and its 3 s lease has run out:")
	h1.StartAgent()
	phase("started again:")
	fmt.Printf("  %d packets sent, and each arrived once\n", streams.ExpectNoLoss())
}
