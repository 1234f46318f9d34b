package declared

import (
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/vtepd/vtepd/internal/instance"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/api"
	"github.com/vtepd/vtepd/pkg/config"
	"github.com/vtepd/vtepd/test/lab"
)

// ownFlows returns each of vtepd's flows by its cookie.
func (p pair) ownFlows() map[string]api.Flow {
	flows := map[string]api.Flow{}
	for _, flow := range lab.Ask(p.h1.Agent, (*api.Client).Flows) {
		if flow.Owner == "vtepd" {
			flows[flow.Cookie] = flow
		}
	}
	return flows
}

// expectKept fails unless a stage has the flows that it had, with their counts.
func (p pair) expectKept(before map[string]api.Flow, stage string) {
	p.t.Helper()
	now := p.ownFlows()
	for cookie, flow := range before {
		if kept, ok := now[cookie]; flow.Stage == stage && (!ok || kept.Packets < flow.Packets) {
			p.t.Fatalf("the flow is gone: %+v", flow)
		}
	}
}

// status is the text, whether the agent is ready or not.
func (p pair) status() string {
	text, _ := p.h1.TryVtepd("status")
	return text
}

func (p pair) bundles() uint64 { return lab.Ask(p.h1.Agent, (*api.Client).Status).OVS.Bundles }

func (p pair) streams() lab.Streams {
	p.near.Reach(p.remote.IPv4, p.Workload("other").IPv4)
	return lab.Streams{
		p.near.StartStream(p.remote.At(p.remote.IPv4)), p.remote.StartStream(p.near.At(p.near.IPv4)),
		p.near.StartStream(p.Workload("other").At(p.Workload("other").IPv4)),
	}
}

const foreignFlow = "cookie=0x5, table=7, priority=9,tcp actions=drop"

func TestRestarts(t *testing.T) {
	p := newPair(t, blue)
	ovs := p.h1.OVS
	p.connect(blue, p.remote)
	p.h1.IP("link add foreign up type veth peer name foreign2")
	ovs.Vsctl("add-port br-int foreign")
	ovs.Ofctl("add-flow", "br-int", foreignFlow)
	ovs.Ofctl("add-group", "br-int", "group_id=5,type=all")
	expectForeign := func() {
		lab.AwaitText(t, func() string {
			return ovs.Vsctl("list-ports br-int") + ovs.Ofctl("--no-stats", "dump-flows", "br-int") + ovs.Ofctl("dump-groups", "br-int")
		}, true, "foreign\n", foreignFlow, "group_id=5,")
	}

	streams := p.streams()
	for _, signal := range []syscall.Signal{syscall.SIGTERM, syscall.SIGKILL} {
		streams.Await(200)
		p.h1.Agent.Stop(signal)
		streams.Await(200)
		if p.h1.StartAgent(); p.bundles() != 0 {
			t.Errorf("a restart wrote %d bundles, though nothing had changed", p.bundles())
		}
	}
	ovs.Restart(ovs.Database, func() {
		lab.AwaitText(t, func() string { return lab.Ask(p.h1.Agent, (*api.Client).Status).Problem }, true, "waiting for OVS's database")
		streams.Await(200)
	})
	p.h1.Agent.AwaitReady()
	streams.Await(200)
	streams.ExpectNoLoss()
	expectForeign()

	// OVS forgets all flows, and they come back. So do those that someone deletes or changes.
	flows := len(p.ownFlows())
	for _, damage := range []func(){
		func() { ovs.Restart(ovs.Switch, func() {}) },
		func() { ovs.Ofctl("del-flows", "br-int") },
		func() { ovs.Ofctl("mod-flows", "br-int", "table=210,actions=drop") },
	} {
		streams = p.streams()
		damage()
		lab.AwaitText(t, p.flows, false, "reg2=0/0x8,metadata=0x3e8 actions=drop")
		awaitCount(t, func() int { return strings.Count(p.flows(), "cookie=0x767465") }, flows)
		streams.Await(200)
		for _, stream := range streams {
			if result := stream.Stop(); result.Duplicated > 0 {
				t.Errorf("%+v", result)
			}
		}
	}
	lab.InEachMode(func(mode lab.Mode) { expectDatagrams(mode, p.near, p.remote) }, p.h1)

	ovs.Ofctl("add-flow", "br-int", foreignFlow)
	ovs.Ofctl("--may-create", "mod-group", "br-int", "group_id=5,type=all")
	p.h1.Agent.Stop(syscall.SIGTERM)
	// As after a reboot.
	lab.Check(t, os.Remove(instance.Instance{Netns: p.h1.Name}.OVSNote()))
	p.h1.Vtepd("cleanup", "--ovs-rundir", ovs.Dir)
	expectForeign()
	lab.AwaitText(t, func() string { return ovs.Vsctl("list-ports br-int") + p.flows() + p.h1.IP("link") }, false, "vtepd-4789", "\nnear\n", "cookie=0x7674", "vtbr", "vtvx", "vtad")
}

func TestTenThousandMACs(t *testing.T) {
	lab.OnMachineOnly(t)
	p := newPair(t, blue)
	p.connect(blue, p.remote)
	const macs = 10000
	entries := make([]string, macs)
	for i := range entries {
		entries[i] = fmt.Sprintf("fdb add 02:aa:00:00:%02x:%02x dev vtvx1000 dst %s static extern_learn", i>>8, i&0xff, p.stock.VTEP)
	}
	inOVS := func() int { return strings.Count(p.flows(), "dl_dst=02:aa:") }
	before, streams := p.bundles(), p.streams()
	p.h1.Bridge(entries...)
	awaitCount(t, inOVS, macs)
	p.h1.Agent.AwaitReady()
	t.Logf("%d MACs took %d bundles", macs, p.bundles()-before)
	if bundles := p.bundles() - before; bundles > 10 {
		t.Errorf("want a few bundles, got %d", bundles)
	}
	streams.ExpectNoLoss()

	before = p.bundles()
	p.h1.OVS.Restart(p.h1.OVS.Switch, func() {})
	lab.AwaitText(t, func() string { return fmt.Sprint(p.bundles() > before) }, true, "true")
	if bundles := p.bundles() - before; inOVS() != macs || bundles > 3 {
		t.Errorf("%d MACs came back in %d bundles", inOVS(), bundles)
	}
}

func TestOVSPoliciesAreNotSkipped(t *testing.T) {
	p := newPair(t, blue)
	ovs, other := p.h1.OVS, p.Workload("other")
	p.connect(blue, p.remote)
	type policy struct{ add, remove func() }
	flow := func(bridge, match string) policy {
		return policy{func() { ovs.Ofctl("add-flow", bridge, match+",actions=drop") }, func() { ovs.Ofctl("--strict", "del-flows", bridge, match) }}
	}
	drops := []policy{flow("br-int", "priority=100,in_port=near"), flow("br-int", "priority=200,in_port=vtepd-4789")}
	if lab.UserspaceOVS() {
		drops = append(drops, flow("up0", "priority=9,udp"))
	}
	// This port is more specific than vtepd's, and so gets the remote's packets.
	drops = append(drops, policy{func() {
		ovs.Vsctl("add-port br-int rival", "set interface rival type=vxlan options:key=flow options:local_ip="+p.h1.VTEP.String()+" options:remote_ip="+p.stock.VTEP.String())
	}, func() { ovs.Vsctl("del-port rival") }})
	for i, drop := range drops {
		expectDatagrams(lab.Accelerated, p.near, p.remote)
		drop.add()
		p.near.Lose(p.remote.IPv4)
		if i > 0 {
			p.h1.AwaitFast(p.near.At(p.near.IPv4), other.At(other.IPv4))
		} else {
			p.h1.Agent.Stop(syscall.SIGTERM)
			p.h1.StartAgent()
			p.near.Lose(p.remote.IPv4)
		}
		drop.remove()
	}

	setting := func(add, remove string) policy {
		return policy{func() { ovs.Vsctl(add) }, func() { ovs.Vsctl(remove) }}
	}
	for name, policy := range map[string]policy{
		"mirrors":   setting("-- --id=@m create mirror name=m select_all=true -- set bridge br-int mirrors=@m", "clear bridge br-int mirrors"),
		"protected": setting("set port near protected=true", "set port near protected=false"),
		"qos":       setting("-- --id=@q create qos type=linux-noop -- set port near qos=@q", "clear port near qos"),
	} {
		expectDatagrams(lab.Accelerated, p.near, p.remote)
		policy.add()
		lab.AwaitRows(p.h1.Agent, (*api.Client).Ports, func(port api.Port) bool {
			return port.Name == "near" && port.Reason == "ovs_policy" && strings.HasSuffix(port.Detail, name)
		}, 1)
		meter := p.h1.Meter()
		lab.Check(t, p.near.Ping(p.remote.IPv4, 5, lab.Patience))
		meter.ExpectFallback(model.ReasonOVSPolicy)
		policy.remove()
	}
}

func TestConfigChanges(t *testing.T) {
	lab.OnMachineOnly(t)
	p := newPair(t, blue)
	p.connect(blue, p.remote)
	agent, streams := p.h1.Agent, p.streams()
	good, err := os.ReadFile(p.h1.ConfigPath())
	lab.Check(t, err)
	status := p.status
	save := func(text string) { lab.Check(t, os.WriteFile(p.h1.ConfigPath(), []byte(text), 0o644)) }
	streams.Await(100)
	flows, bundles, devices := p.ownFlows(), p.bundles(), p.h1.IP("link show")

	// Each is noticed without a signal.
	save(strings.Replace(string(good), "vni:", "vnii:", 1))
	lab.AwaitText(t, status, true, "Not applied:", `unknown key "vnii": did you mean vni?`)
	lab.AwaitText(t, agent.Output, true, "the config file is not applied")
	save(strings.Replace(string(good), "fallback: ovs", "fallback: linux", 1))
	lab.AwaitText(t, status, true, "run `vtepd cleanup` first")
	lab.Check(t, os.Remove(p.h1.ConfigPath()))
	lab.AwaitText(t, status, true, "is missing")
	save("\ufeff" + strings.ReplaceAll(string(good), "\n", "\r\n"))
	lab.AwaitText(t, status, false, "Not applied:")
	if diff := cmp.Diff(devices, p.h1.IP("link show")); diff != "" || p.bundles() != bundles {
		t.Errorf("%d bundles, and the devices:\n%s", p.bundles()-bundles, diff)
	}

	// Names stay text, and devices that the host needs stay alone.
	const odd = `x"; actions=drop, $(id) \`
	p.h1.IP("link add unnumbered up type veth peer name spine", "link set spine up", "route add 203.0.113.0/24 via inet6 fe80::1 dev unnumbered")
	agent.Reconfigure(func(c *config.Config) {
		c.Switches = append(c.Switches, config.Switch{Name: odd, Ports: []config.Port{{Name: odd, Interface: "lo"}, {Name: "up0"}, {Name: "unnumbered"}}})
		c.Switches[0].StaticFDB = []config.StaticMAC{{MAC: lab.ParseMAC("02:00:00:00:66:66"), VTEP: config.IP{Addr: p.stock.VTEPOf(lab.IPv6VTEP)}}}
	})
	lab.AwaitText(t, status, true, "port "+odd+": lo cannot be", "port up0: up0 is left alone", "the host routes through it", "there is no IPv6 tunnel")
	for _, stage := range []string{"entry", "known", "output"} {
		p.expectKept(flows, stage)
	}
	streams.ExpectNoLoss()

	// The tunnels' settings come from OVS when the file has none.
	agent.Reconfigure(func(c *config.Config) { c.EVPN = config.EVPN{} })
	lab.AwaitText(t, status, true, "VNI 1000 has no address")
	p.h1.OVS.Vsctl(fmt.Sprintf(`set Open_vSwitch . external_ids:ovn-evpn-local-ip="203.0.113.1,bad,1000-%s" external_ids:ovn-evpn-vxlan-ports="4789,4791"`, p.h1.VTEP))
	lab.AwaitText(t, status, true, `skipped "bad"`)
	lab.AwaitText(t, func() string { return p.h1.OVS.Vsctl("list-ports br-int") + p.h1.IP("link") }, true, "vtepd-4791", "vtvx1000")
	agent.AwaitReady()
	p.connect(blue, p.remote)
	expectDatagrams(lab.Accelerated, p.near, p.remote)

	p.h1.OVS.Vsctl("set bridge br-int protocols=OpenFlow13")
	lab.AwaitText(t, status, true, "must allow OpenFlow 1.5")
	p.h1.OVS.Vsctl("set Open_vSwitch . external_ids:ovn-remote=unix:/nowhere")
	lab.AwaitText(t, agent.Output, true, "ovn-controller owns br-int", "--ovn")
	if code := agent.Stop(0); code != 1 {
		t.Errorf("the exit code is %d", code)
	}
}

func TestNamedDevicesAreUsedAsFound(t *testing.T) {
	lab.OnMachineOnly(t)
	p := newPair(t, blue)
	p.edit(func(s *config.Switch) {
		s.DynamicRouting.BridgeIfname, s.DynamicRouting.AdvertiseIfname = "br-evpn", "adv-evpn"
		s.DynamicRouting.VxlanIfnames = []config.DeviceName{"vxlan4", "vxlan6"}
	})
	lab.AwaitText(t, p.status, true, "waiting for the device br-evpn")
	lab.AwaitText(t, func() string { return p.h1.IP("link") }, false, "vtbr", "vtvx", "vtad")

	ipv6 := p.h1.VTEPOf(lab.IPv6VTEP)
	p.h1.AddVTEPs(lab.IPv6VTEP)
	p.stock.AddVTEPs(lab.IPv6VTEP)
	p.h1.IP("link add br-evpn up type bridge", "link add adv-evpn up master br-evpn type veth peer name adv-peer",
		fmt.Sprintf("link add vxlan4 up master br-evpn type vxlan id 1000 local %s dstport 60000 nolearning", p.h1.VTEP),
		fmt.Sprintf("link add vxlan6 up master br-evpn type vxlan id 1000 local %s dstport 60001 nolearning", ipv6))
	const operators = "02:00:00:00:0f:0f dev adv-evpn master br-evpn static"
	p.h1.Bridge("fdb add 02:00:00:00:0f:0f dev adv-evpn master static", "fdb append 00:00:00:00:00:00 dev vxlan4 dst "+p.stock.VTEP.String(),
		"fdb append 00:00:00:00:00:00 dev vxlan6 dst "+p.stock.VTEPOf(lab.IPv6VTEP).String())
	p.h1.Agent.Reconfigure(func(c *config.Config) { c.EVPN.LocalIPs = append(c.EVPN.LocalIPs, config.LocalIP{Addr: ipv6}) })
	lab.AwaitRows(p.h1.Agent, (*api.Client).Flood, func(g api.FloodGroup) bool { return len(g.VTEPs) == 2 }, 1)
	p.h1.AwaitEntries(p.near.MAC+" dev adv-evpn master br-evpn static", p.near.IPv4.String()+" dev br-evpn")
	expectDatagrams(lab.Accelerated, p.near, p.remote)

	// One flood reaches the VTEPs of both families.
	floods := []func() int{p.stock.Count("up0", "ether type ip udp dport 4789 udp length 63"), p.stock.Count("up0", "ether type ip6 udp dport 4789 udp length 63")}
	p.near.Broadcast(blue.IPv4(255))
	for _, count := range floods {
		awaitCount(t, count, 1)
	}

	p.h1.Agent.Stop(syscall.SIGTERM)
	p.h1.Vtepd("cleanup")
	p.h1.AwaitEntries(operators, "dev vxlan4 dst")
	p.h1.AwaitNoEntries(p.near.MAC, "managed")
	lab.AwaitText(t, func() string { return p.h1.OVS.Vsctl("list-br") }, false, "br-int")
}
