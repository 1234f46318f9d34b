package declared_test

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/vtepd/vtepd/internal/incremental/tabletest"
	"github.com/vtepd/vtepd/internal/inspect"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/openflow"
	"github.com/vtepd/vtepd/internal/plan"
	"github.com/vtepd/vtepd/internal/sink/flows"
	"github.com/vtepd/vtepd/internal/source/declared"
	"github.com/vtepd/vtepd/pkg/config"
)

func TestMain(m *testing.M) { tabletest.Main(m, 100) }

// pipeline is the agent's loop without the kernel and OVS.
type pipeline struct {
	observed model.Observed
	intent   model.Intent
	wanted   model.Provision
	source   *declared.Source
	planner  *plan.Planner
	flows    *flows.Sink
}

type event func(*pipeline)

func newPipeline() *pipeline {
	p := &pipeline{}
	p.source, p.planner = declared.New(&config.Config{}, &p.observed, &p.intent, &p.wanted, func() bool { return true }), plan.NewPlanner(&p.observed, &p.intent)
	p.flows = flows.New(openflow.Bridge{}, p.planner.Plan())
	return p
}

// round returns all that the sinks are given.
func (p *pipeline) round(t *rapid.T, events ...event) tabletest.Snapshot {
	for _, apply := range events {
		apply(p)
	}
	p.observed.IndexLinks()
	p.source.Update()
	p.planner.Update()
	if err := p.flows.Apply(&p.observed); err != nil {
		t.Fatal(err)
	}
	p.observed.Settle()
	p.intent.Settle()
	p.wanted.Settle()

	rows := tabletest.Of(p.planner.Plan())
	for key, row := range tabletest.Of(&p.wanted) {
		rows["wanted "+key] = row
	}
	for _, line := range p.flows.Wanted() {
		// OVS would keep only one of two flows with the same match.
		_, flow, _ := strings.Cut(line, ",")
		if match, _, isFlow := strings.Cut(flow, ",actions="); isFlow && strings.HasPrefix(line, "flow") {
			if rows[match] != "" {
				t.Fatalf("two flows for %s:\n%s\n%s", match, rows[match], line)
			}
			rows[match] = line
		}
		rows[line] = "wanted"
	}
	rows["learned"] = fmt.Sprint(slices.SortedFunc(slices.Values(slices.Concat(slices.Collect(p.source.LearnedRoutes)...)), inspect.CompareLearned))
	rows["warnings"] = strings.Join(p.source.Warnings(), "\n")
	return rows
}

func TestIncrementalFlowsEqualFlowsFromScratch(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		d, running := dice{t}, newPipeline()
		history := []event{workingHost, d.file()}
		running.round(t, history...)
		for range rapid.IntRange(1, 25).Draw(t, "rounds") {
			var batch []event
			for range rapid.IntRange(1, 5).Draw(t, "events") {
				batch = append(batch, pick(d, dice.file, dice.link, dice.ovs, dice.member, dice.remote, dice.remote, dice.learned, dice.neighbor, dice.route, dice.route, dice.gleaned)(d))
			}
			history = append(history, batch...)
			if diff := tabletest.Diff(newPipeline().round(t, history...), running.round(t, batch...)); diff != "" {
				t.Fatal(diff)
			}
		}
	})
}

type dice struct{ t *rapid.T }

func pick[T any](d dice, from ...T) T { return rapid.SampledFrom(from).Draw(d.t, "") }

func (d dice) coin() bool { return pick(d, false, true) }

func (d dice) mostly() bool { return pick(d, true, true, true, true, false) }

var (
	// A device's index is its place here.
	devices = []string{1: "vtbr1", "vtvx1", "vtad1", "vtbr2", "vtvx2", "vtad2", "p0", "p1", "p2", "br-phy", "nic", "vtresp", "vtrespp"}
	macs    = []model.MAC{{2, 5: 1}, {2, 5: 2}, {2, 5: 3}}
	addr    = netip.MustParseAddr
	locals  = []netip.Addr{addr("192.0.2.1"), addr("2001:db8::1")}
	vteps   = []netip.Addr{addr("192.0.2.2"), addr("192.0.2.3"), addr("2001:db8::2")}
	ips     = []netip.Addr{addr("10.0.0.1"), addr("fd00::1"), addr("10.0.0.3")}
)

const underlay model.IfIndex = 10

func linkAt(index model.IfIndex) model.Link {
	link := model.Link{Name: devices[index], Ethernet: true, Up: true, Carrier: true, Kind: model.KindVeth, MTU: 1500}
	link.Own = link.Name == declared.Responder
	if vni := (index + 2) / 3; vni <= 2 {
		link.Own, link.Master, link.Kind = true, 3*vni-2, []model.LinkKind{model.KindDummy, model.KindBridge, model.KindVxlan}[index%3]
		link.Vxlan.VNI = model.VNI(vni)
	}
	return link
}

func workingHost(p *pipeline) {
	o := &p.observed
	for index := model.IfIndex(1); int(index) < len(devices); index++ {
		o.Links.Set(index, linkAt(index))
		o.Inspections.Set(index, model.Inspection{})
	}
	o.OVSSettings.Set(struct{}{}, model.OVSSettings{})
	o.OVSBridges.Set("br-int", model.OVSBridge{Userspace: true})
	o.OVSBridges.Set("br-phy", model.OVSBridge{Userspace: true, Interfaces: model.ListOf("nic")})
	o.Addresses.Set(underlay, netip.PrefixFrom(locals[0], 24), struct{}{})
	o.Routes.Set(model.MainTable, netip.MustParsePrefix("192.0.2.0/24"),
		model.RouteSet{Routes: model.ListOf(model.Route{Via: model.Via{Hops: model.ListOf(model.Hop{Device: underlay, Weight: 1})}})})
	for i, name := range []string{"p0", "p1", "p2", "vtepd-4789", "vtepd-4790", declared.Responder} {
		o.OVSInterfaces.Set(name, model.OVSInterface{Bridge: "br-int", Number: model.OFPort(i + 1)})
	}
	o.ForeignFlows.Set("br-int", model.List[model.ForeignFlow]{})
}

func (d dice) file() event {
	c := &config.Config{EVPN: config.EVPN{VxlanPorts: pick(d, nil, []config.UDPPort{4790}, []config.UDPPort{4789, 4790})}}
	for _, local := range locals {
		if d.mostly() {
			c.EVPN.LocalIPs = append(c.EVPN.LocalIPs, config.LocalIP{VNI: pick[config.VNI](d, 0, 0, 1), Addr: local})
		}
	}
	for vni := range config.VNI(3) {
		ageing := pick[config.Seconds](d, 0, 60)
		s := config.Switch{Name: config.Name(fmt.Sprint("s", vni)), FDBAgeThreshold: &ageing}
		if vni != 0 {
			s.DynamicRouting = config.SwitchRouting{
				VNI: vni, FDBPreferLocal: d.coin(), ARPPreferLocal: d.coin(), Redistribute: []config.Redistribution{"fdb", "ip"}[:pick(d, 0, 1, 2, 2)],
			}
		}
		if d.coin() {
			s.StaticFDB = []config.StaticMAC{{MAC: config.MAC(macs[2]), VTEP: config.IP{Addr: pick(d, vteps...)}}}
			s.StaticNeighbors = []config.StaticNeighbor{{IP: config.IP{Addr: ips[2]}, MAC: config.MAC(pick(d, macs...))}}
		}
		if vni != 0 && d.coin() {
			s.FloodList = []config.IP{{Addr: pick(d, vteps...)}, {Addr: pick(d, locals...)}}
		}
		if d.mostly() {
			c.Switches = append(c.Switches, s)
		}
	}
	for i := range min(3, 3*len(c.Switches)) {
		port, s := config.Port{Name: config.Name(fmt.Sprint("p", i))}, &c.Switches[rapid.IntRange(0, len(c.Switches)-1).Draw(d.t, "")]
		if i < 2 && d.coin() {
			port.MAC, port.IPs = config.MAC(macs[i]), []config.IP{{Addr: ips[i]}}
		}
		s.Ports = append(s.Ports, port)
	}
	if d.addRouters(c); d.coin() {
		c.EVPN.VirtualVTEP = []config.IP{{Addr: pick(d, vteps...)}}
	}
	return func(p *pipeline) { p.source.Configure(c) }
}

func (d dice) link() event {
	index := model.IfIndex(rapid.IntRange(1, len(devices)-1).Draw(d.t, ""))
	link, present := linkAt(index), d.mostly()
	link.Carrier = d.mostly()
	return func(p *pipeline) { p.observed.Links.Put(index, link, present) }
}

func (d dice) ovs() event {
	bridge, present, flows := model.OVSBridge{Userspace: d.mostly()}, d.mostly(), pick(d, nil, nil, []model.ForeignFlow{{InPort: 1}}, []model.ForeignFlow{{}})
	return func(p *pipeline) {
		p.observed.OVSBridges.Put("br-int", bridge, present)
		p.observed.ForeignFlows.Set("br-int", model.ListOf(flows...))
	}
}

// member may hand a number from one interface to another, but never has two with one number.
func (d dice) member() event {
	name, present := pick(d, "p0", "p1", "p2", "vtepd-4789", "tap"), d.mostly()
	member := model.OVSInterface{Bridge: "br-int", Number: pick[model.OFPort](d, 0, 1, 2, 3, 4, 9), IfaceID: pick(d, "", "", "p0", "p1"), Added: d.coin()}
	return func(p *pipeline) {
		for other, found := range p.observed.OVSInterfaces.All() {
			if found.Number == member.Number {
				p.observed.OVSInterfaces.Delete(other)
			}
		}
		p.observed.OVSInterfaces.Put(name, member, present)
	}
}

func (d dice) remote() event {
	vxlan, mac, present := pick[model.IfIndex](d, 2, 5), pick(d, macs...), d.mostly()
	domain, remote := model.TunnelDomain{Device: vxlan}, model.Remote{VTEP: pick(d, vteps...), UDPPort: pick[uint16](d, 0, 0, 4790)}
	entry, port := pick(d, model.TunnelEntry{Remote: remote}, model.TunnelEntry{Group: 1}), vxlan+pick[model.IfIndex](d, 0, 1)
	return pick[event](d,
		func(p *pipeline) { p.observed.FloodLists.Put(domain, remote, struct{}{}, present) },
		func(p *pipeline) { p.observed.TunnelFDB.Put(domain, mac, entry, present) },
		func(p *pipeline) {
			p.observed.BridgeFDB.Put(model.Domain{Bridge: vxlan - 1}, mac, model.BridgeEntry{Port: port}, present)
		},
		func(p *pipeline) {
			p.observed.Nexthops.Put(1, model.Nexthop{Hop: model.Hop{Gateway: remote.VTEP}}, present)
		})
}

func (d dice) learned() event {
	vni, mac, present := pick[model.VNI](d, 1, 2), pick(d, macs...), d.mostly()
	exit := pick(d, 1, 2, 3, plan.FirstTunnelKey(vteps[0]))
	return func(p *pipeline) { p.observed.Learned.Put(vni, mac, exit, present) }
}

func (d dice) neighbor() event {
	svi, ip, present := pick[model.IfIndex](d, 1, 4), pick(d, ips...), d.mostly()
	neighbor := model.Neighbor{MAC: pick(d, macs...), State: model.NeighborConfirmed, Origin: pick(d, model.NeighborFromEVPN, model.NeighborStatic)}
	return func(p *pipeline) { p.observed.Neighbors.Put(svi, ip, neighbor, present) }
}
