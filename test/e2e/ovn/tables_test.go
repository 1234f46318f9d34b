package ovn

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/api"
	"github.com/vtepd/vtepd/test/lab"
)

func (c *chassis) paused(meanwhile func()) {
	lab.Ask(c.Agent, (*api.Client).Pause)
	meanwhile()
	lab.Ask(c.Agent, (*api.Client).Resume)
}

// listed picks some fields of each line of one of ovn-controller's lists.
func (c *chassis) listed(list, pattern string) (rows [][]string) {
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(c.OVS.AskController("evpn/"+list), -1) {
		rows = append(rows, match[1:])
	}
	return rows
}

func (c *chassis) evpnOfOVN() (lines []string) {
	vteps := map[string]string{}
	for _, row := range c.listed("vtep-binding-list", `Remote IP: (\S+), vni: \d+, binding_key: (\w+)`) {
		vteps[row[1]] = row[0]
	}
	for _, row := range c.listed("remote-vtep-list", `IP: (\S+), port: \d+, vni: (\d+)`) {
		lines = append(lines, fmt.Sprintln("vtep", row[1], row[0]))
	}
	for _, row := range c.listed("vtep-fdb-list", `MAC: (\S+), vni: (\d+), binding_key: (\w+)`) {
		lines = append(lines, fmt.Sprintln("mac", row[1], row[0], vteps[row[2]]))
	}
	for _, row := range c.listed("vtep-arp-list", `VNI: (\d+), MAC: (\S+), IP: (\S+),`) {
		lines = append(lines, fmt.Sprintln("neighbor", row[0], row[2], row[1]))
	}
	return lines
}

func (c *chassis) evpnOfVtepd() (lines []string) {
	for _, vtep := range lab.Ask(c.Agent, (*api.Client).VTEPs) {
		for _, vni := range vtep.VNIs {
			lines = append(lines, fmt.Sprintln("vtep", vni, vtep.IP))
		}
	}
	local := map[api.MAC]bool{}
	for _, entry := range lab.Ask(c.Agent, (*api.Client).FDB) {
		if local[entry.MAC] = entry.Kind == "port"; entry.Kind == "vtep" {
			lines = append(lines, fmt.Sprintln("mac", entry.VNI, entry.MAC, entry.VTEPs[0]))
		}
	}
	// The other rows are the routers' and the local ports'.
	for _, neighbor := range lab.Ask(c.Agent, (*api.Client).Neighbors) {
		if neighbor.Device == "br-int" && !local[neighbor.MAC] {
			lines = append(lines, fmt.Sprintln("neighbor", neighbor.VNI, neighbor.IP, neighbor.MAC))
		}
	}
	return lines
}

func (c *chassis) awaitAgreement(t *testing.T, text string, present bool) {
	lab.Eventually(t, "the same EVPN tables as ovn-controller's", func() error {
		want, got := slices.Sorted(slices.Values(c.evpnOfOVN())), slices.Sorted(slices.Values(c.evpnOfVtepd()))
		if all := strings.Join(want, ""); strings.Contains(all, text) != present || !strings.Contains(all, "neighbor 5000") || !slices.Equal(want, got) {
			return fmt.Errorf("%q should be there: %v, in\n%s-OVN +vtepd: %s", text, present, all, cmp.Diff(want, got))
		}
		return nil
	})
}

func testTables(t *testing.T, c *chassis) {
	c.awaitAgreement(t, "mac 100 "+c.blue2.MAC, true)
	h2 := c.Fabric.Host("h2")
	h2.Bridge("fdb add 02:00:00:00:01:77 dev blue2 master static")
	c.awaitAgreement(t, "mac 100 02:00:00:00:01:77 "+h2.VTEP.String(), true)
	h2.Bridge("fdb del 02:00:00:00:01:77 dev blue2 master")
	c.awaitAgreement(t, "02:00:00:00:01:77", false)

	var learned, advertised, macs []string
	for _, r := range lab.Ask(c.Agent, (*api.Client).LearnedRoutes) {
		learned = append(learned, fmt.Sprint(r.Datapath, " ", r.LogicalPort, " ", r.IPPrefix, " ", r.Nexthop, " ", r.State))
	}
	for _, r := range lab.Ask(c.Agent, (*api.Client).AdvertisedRoutes) {
		advertised = append(advertised, fmt.Sprint(r.LogicalPort, " ", r.IPPrefix, " ", r.Table, " ", r.Metric, " ", r.State))
	}
	for _, m := range lab.Ask(c.Agent, (*api.Client).AdvertisedMACs) {
		macs = append(macs, fmt.Sprint(m.VNI, " ", m.Port, " ", m.MAC, " ", m.IP, " ", m.State))
	}
	for table, shown := range map[string][]string{"Learned_Route": learned, "Advertised_Route": advertised, "Advertised_MAC_Binding": macs} {
		if rows := c.OVS.SouthboundRows(table, "_uuid"); len(rows) != len(shown) {
			t.Errorf("%s has %d rows, and vtepd shows %q", table, len(rows), shown)
		}
	}
	for _, row := range []string{
		"red br5000-lrp 10.4.0.0/24 192.0.2.2 used", "red br5000-lrp fd00:4::/64 192.0.2.2 used", "red br100-lrp 198.18.0.1/32 10.1.0.13 used",
		"local2-lrp 10.2.0.0/24 1001 1000 advertised", "100 blue1 " + c.blue1.MAC + " 10.1.0.11 advertised",
	} {
		if all := slices.Concat(learned, advertised, macs); !slices.Contains(all, row) {
			t.Errorf("%q is not among %q", row, all)
		}
	}
	if output := c.Vtepd("doctor"); !strings.Contains(output, "they equal") || !strings.Contains(output, "BGP or BFD redirect") || !strings.Contains(output, "fits in its tunnel") {
		t.Errorf("doctor: %s", output)
	}
	if output := c.Vtepd("trace", "--src", c.green1.IPv4.String(), "--dst", announced.String()); !strings.Contains(output, "routed_encap") {
		t.Errorf("trace: %s", output)
	}
}

var (
	// OVS keeps these up to date by itself.
	selfKept = regexp.MustCompile(`(?m)^(statistics|status|link_resets|timestamp) .*\n`)
	flowAges = regexp.MustCompile(`(duration|n_packets|n_bytes|idle_age|hard_age)=[^,]*,`)
)

// dump holds both databases, and br-int's flows.
func (c *chassis) dump() []string {
	var text string
	for _, database := range []string{"unix:" + c.OVS.Dir + "/db.sock", c.OVS.SouthboundRemote()} {
		text += selfKept.ReplaceAllString(c.OVS.Run("ovsdb-client", "--format=list", "dump", database), "")
	}
	flows := slices.Sorted(strings.Lines(flowAges.ReplaceAllString(c.OVS.Ofctl("dump-flows", "br-int"), "")))
	flows = slices.DeleteFunc(flows, func(line string) bool { return strings.HasPrefix(line, "OFPST_FLOW") })
	return append(strings.Split(text, "\n"), flows...)
}

func testNoWrites(t *testing.T, c *chassis) {
	c.Agent.Stop(syscall.SIGTERM)
	c.Vtepd("cleanup")
	// OVN itself may learn something meanwhile. A write of vtepd's would show each time.
	lab.Eventually(t, "a run of vtepd that leaves no mark", func() error {
		before := c.dump()
		c.StartAgent()
		c.AwaitFast(c.green1.At(c.green1.IPv4), c.grey2.At(c.grey2.IPv4))
		during := c.dump()
		c.Agent.Stop(syscall.SIGTERM)
		c.Vtepd("cleanup")
		if diff := cmp.Diff(before, during) + cmp.Diff(before, c.dump()); diff != "" || len(before) < 1000 {
			return fmt.Errorf("of %d lines: %.3000s", len(before), diff)
		}
		return nil
	})
	c.StartAgent()
}

func (c *chassis) awaitAllFast() {
	c.Agent.AwaitReady()
	for _, pair := range [][2]*lab.Workload{{c.blue1, c.blue2}, {c.green1, c.grey2}} {
		ends := lab.Endpoints(pair[0], pair[1])[0]
		c.AwaitFast(ends[0], ends[1])
	}
}

func testRestarts(t *testing.T, c *chassis) {
	o := c.OVS
	// Each change is made while a daemon is down, and must count once it is back.
	block := func() { o.Script("ovn-nbctl", "acl-add br100 from-lport 100 icmp drop") }
	for name, daemon := range map[string]func() *lab.Process{
		"ovn-controller": func() *lab.Process { return o.Controller }, "ovs-vswitchd": func() *lab.Process { return o.Switch },
		"the Southbound database": func() *lab.Process { return o.Southbound }, "OVS's database": func() *lab.Process { return o.Database },
	} {
		t.Log(name)
		o.Restart(daemon(), func() {
			if strings.HasSuffix(name, "database") {
				c.AwaitLapse()
				meter := c.Meter()
				c.blue1.Reach(c.blue2.IPv4)
				meter.ExpectFallback(model.ReasonNoLease)
			}
			block()
		})
		c.blue1.Lose(c.blue2.IPv4)
		o.Nbctl("acl-del br100")
		c.awaitAllFast()
		c.paused(func() {
			c.blue1.Reach(c.blue2.IPv4)
			c.green1.Reach(c.grey2.IPv6)
		})
	}
	c.awaitAgreement(t, "mac 100 "+c.blue2.MAC, true)

	stream := lab.Streams{c.green1.StartStream(c.grey2.At(c.grey2.IPv4))}
	stream.Await(50)
	c.Agent.Stop(syscall.SIGKILL)
	c.AwaitLapse()
	stream.Await(50)
	c.StartAgent()
	stream.Await(50)
	stream.ExpectNoLoss()
}
