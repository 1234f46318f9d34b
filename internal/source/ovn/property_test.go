package ovn

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/vtepd/vtepd/internal/incremental/tabletest"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/plan"
)

func TestMain(m *testing.M) { tabletest.Main(m, 300) }

// world is a source with its inputs, and a planner behind it.
type world struct {
	observed   model.Observed
	southbound model.Southbound
	intent     model.Intent
	source     *Source
	planner    *plan.Planner
}

func newWorld() *world {
	w := new(world)
	w.source, w.planner = New(&w.observed, &w.southbound, &w.intent), plan.NewPlanner(&w.observed, &w.intent)
	return w
}

func (w *world) round() {
	w.observed.IndexLinks()
	w.source.Update()
	w.planner.Update()
	w.observed.Settle()
	w.southbound.Settle()
	w.intent.Settle()
}

type event func(*world)

var (
	datapaths = []model.RowID{"s", "e", "r"}
	macs3     = []model.MAC{{2, 5: 1}, {2, 5: 2}, {2, 5: 3}}
	addresses = []netip.Addr{netip.MustParseAddr("10.0.0.1"), netip.MustParseAddr("10.0.0.2"), netip.MustParseAddr("fd00::1")}
	// Each has a datapath, and perhaps a peer.
	layout = []model.Binding{
		{Name: "a", Datapath: "s"}, {Name: "b", Datapath: "e"},
		{Name: "sr", Datapath: "s", Peer: "rs"}, {Name: "rs", Datapath: "r", Peer: "sr"}, {Name: "er", Datapath: "e", Peer: "re"}, {Name: "re", Datapath: "r", Peer: "er"},
	}
	tables = []model.TunnelDomain{{Device: 10}, {Device: 11, VNI: 100}, {Device: 11, VNI: 200}}
)

func among[T any](t *rapid.T, from ...T) T { return rapid.SampledFrom(from).Draw(t, "") }

func mostly(t *rapid.T) bool { return among(t, true, true, true, false) }

func putBinding(i int, here, present bool, mac model.MAC, security ...string) event {
	b := layout[i]
	b.Key, b.Up, b.Here, b.Security = model.TunnelKey(i+1), true, here && b.Peer == "", model.ListOf(security...)
	if b.Addresses = model.ListOf(mac.String() + " 10.0.0.2"); b.Peer != "" {
		b.Type = model.BindingPatch
	}
	return func(w *world) { w.southbound.Bindings.Put(model.RowID(b.Name), b, present) }
}

func putFlow(id string, owner model.RowID, present bool, facts ...model.Fact) event {
	return func(w *world) {
		w.southbound.Flows.Put(model.RowID(id), model.LogicalFlow{Owner: owner, Facts: model.ListOf(facts...)}, present)
	}
}

// usual makes a chassis that forwards.
func usual() []event {
	events := []event{func(w *world) {
		for index, name := range map[model.IfIndex]string{1: "a", 2: "b", 10: "vxlan", 11: "shared", 12: "svi"} {
			w.observed.Links.Set(index, model.Link{Name: name, Up: true, Carrier: true, Vxlan: model.Vxlan{External: name == "shared"}})
			w.observed.OVSInterfaces.Put(name, model.OVSInterface{Bridge: "br-int", Number: model.OFPort(index), IfaceID: name, Installed: true}, index < 10)
		}
		w.observed.OVSInterfaces.Set("evpn", model.OVSInterface{Bridge: "br-int", Number: 9, IsEVPNTunnel: true, Settings: model.OVSPort{UDPPort: vxlanPort}})
		w.observed.OVSBridges.Set("br-int", model.OVSBridge{})
		w.observed.OVSSettings.Set(struct{}{}, model.OVSSettings{OVNBridge: "br-int", LocalIPs: "192.0.2.1"})
		w.southbound.Chassis.Set(struct{}{}, model.Chassis{Registered: true, LocalIPs: "192.0.2.1", SwitchDefaults: 1, RouterDefaults: 1})
		w.southbound.Groups.Set("all", model.ListOf(datapaths...))
		w.southbound.Datapaths.Set("s", model.Datapath{Key: 1})
		w.southbound.Datapaths.Set("e", model.Datapath{Key: 2, VNI: 100, SVI: "svi", Vxlans: model.ListOf("shared")})
		w.southbound.Datapaths.Set("r", model.Datapath{Key: 3, IsRouter: true, VRF: 3})
	}, putFlow("default", "all", true, model.Fact{Kind: model.FactDefault})}
	for i, b := range layout {
		events = append(events, putBinding(i, true, true, macs3[0]),
			putFlow(string(b.Name), "r", true, model.Fact{Kind: model.FactAdmission, Port: b.Name, MAC: macs3[0]}, model.Fact{Kind: model.FactOutput, Port: b.Name}))
	}
	return events
}

func drawFact(t *rapid.T) model.Fact {
	port, mac, addr := among(t, layout...).Name, among(t, macs3...), among(t, addresses...)
	obstacle := model.Decline{Reason: model.ReasonOVNPolicy, Detail: among(t, "ACL", "NAT")}
	return among(t,
		model.Fact{Kind: model.FactDelivery, MAC: mac, Port: port, When: among(t, model.Residence{}, model.Residence{Port: "a"})},
		model.Fact{Kind: model.FactLearning, Port: port}, model.Fact{Kind: model.FactPrefersLocal},
		model.Fact{Kind: model.FactRoute, Prefix: model.HostPrefix(addr), Port: port, Priority: among[uint16](t, 1, 2), Number: among[uint16](t, 0, 1)},
		model.Fact{Kind: model.FactPath, Number: 1, Port: port, Via: addr}, model.Fact{Kind: model.FactOwnAddress, Prefix: model.HostPrefix(addr)},
		model.Fact{Kind: model.FactNeighbor, Port: port, Via: addr, MAC: mac}, model.Fact{Kind: model.FactRedirect, Port: port, When: model.Residence{Port: "b"}},
		model.Fact{Kind: model.FactObstacle, Port: among(t, "", port), Decline: obstacle}, model.Fact{Kind: model.FactObstacle, MAC: mac, Decline: obstacle},
		model.Fact{Kind: model.FactObstacle, Prefix: model.HostPrefix(addr), Decline: obstacle})
}

func drawEvent(t *rapid.T) event {
	id, present, mac, addr := model.RowID(fmt.Sprint(among(t, 0, 1, 2, 3, 4, 5))), mostly(t), among(t, macs3...), among(t, addresses...)
	switch among(t, "flow", "flow", "flow", "group", "datapath", "binding", "fdb", "neighbor", "remote", "remote", "evpn neighbor") {
	case "flow":
		return putFlow(string(id), among(t, "s", "e", "r", "r", model.RowID("some")), present, drawFact(t))
	case "group":
		members := model.ListOf(datapaths[:among(t, 1, 2, 3)]...)
		return func(w *world) { w.southbound.Groups.Put("some", members, present) }
	case "datapath":
		i := among(t, 0, 1, 2)
		d := model.Datapath{Key: model.TunnelKey(i + 1), IsRouter: true, VRF: among[model.TableID](t, 3, 1<<30)}
		if datapaths[i] != "r" {
			d = model.Datapath{Key: d.Key, VNI: among[model.VNI](t, 0, 100, 200), SVI: "svi", Vxlans: model.ListOf(among(t, "vxlan", "shared")), PrefersLocalNeighbors: mostly(t)}
		}
		return func(w *world) { w.southbound.Datapaths.Put(datapaths[i], d, present) }
	case "binding":
		return putBinding(rapid.IntRange(0, len(layout)-1).Draw(t, ""), mostly(t), present, mac, among(t, nil, []string{mac.String() + " 10.0.0.2"})...)
	case "fdb":
		row := model.LearnedMAC{Datapath: among[model.TunnelKey](t, 1, 2), Port: among[model.TunnelKey](t, 1, 2), MAC: mac}
		return func(w *world) { w.southbound.FDB.Put(model.RowID(fmt.Sprint(row.Datapath, mac)), row, present) }
	case "neighbor":
		row := model.MACBinding{Datapath: "r", Port: among[model.LogicalPort](t, "rs", "re"), IP: addr, MAC: mac, Rank: among(t, model.RankStatic, model.RankLearned)}
		return func(w *world) { w.southbound.MACBindings.Put(id, row, present) }
	case "remote":
		table, entry := among(t, tables...), model.TunnelEntry{Remote: model.Remote{VTEP: addr, UDPPort: among[uint16](t, 0, 0, 0, 1)}, External: mostly(t)}
		return func(w *world) { w.observed.TunnelFDB.Put(table, mac, entry, present) }
	}
	form := among(t, addr, netip.AddrFrom16(addr.As16()))
	return func(w *world) {
		w.observed.Neighbors.Put(12, form, model.Neighbor{MAC: mac, State: model.NeighborConfirmed, Origin: model.NeighborFromEVPN}, present)
	}
}

func TestIncrementalEqualsFresh(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		running, history, applied := newWorld(), usual(), 0
		for range 12 {
			for range among(t, 1, 1, 2, 6) {
				history = append(history, drawEvent(t))
			}
			fresh := newWorld()
			for i, apply := range history {
				if apply(fresh); i >= applied {
					apply(running)
				}
			}
			applied = len(history)
			running.round()
			fresh.round()
			diff := tabletest.Diff(tabletest.Of(&fresh.intent), tabletest.Of(&running.intent)) + tabletest.Diff(tabletest.Of(fresh.planner.Plan()), tabletest.Of(running.planner.Plan()))
			if diff != "" {
				t.Fatal(diff)
			}
		}
	})
}

func TestSharedDevice(t *testing.T) {
	w := newWorld()
	for _, apply := range usual() {
		apply(w)
	}
	expect := func(wanted model.DeclaredMAC) {
		t.Helper()
		w.round()
		if got, _ := w.intent.MACs.In(100).Get(macs3[1]); got != wanted {
			t.Errorf("got %+v, want %+v", got, wanted)
		}
	}
	at := func(vtep netip.Addr) model.TunnelEntry {
		return model.TunnelEntry{Remote: model.Remote{VTEP: vtep}, External: true}
	}
	w.observed.TunnelFDB.Set(tables[1], macs3[1], at(addresses[0]))
	expect(model.DeclaredMAC{VTEP: addresses[0]})
	w.observed.TunnelFDB.Set(tables[2], macs3[1], at(addresses[1]))
	expect(model.DeclaredMAC{Reason: model.ReasonUnsupportedEntry})
}

func TestPortSecurity(t *testing.T) {
	const mac = "02:00:00:00:00:01"
	for _, c := range []struct{ entries, allowed []string }{
		{[]string{mac}, []string{"invalid Prefix"}},
		{[]string{mac + " 10.0.0.5/24 10.1.0.0/24"}, []string{"10.0.0.5/32", "10.1.0.0/24"}},
		{[]string{mac, mac + " fd00::1"}, []string{"fd00::1/128", "fe80::ff:fe00:1/128"}},
		{[]string{mac, "VRRPv3 " + mac}, nil},
		{[]string{mac + " 10.0.0.300"}, nil},
	} {
		rows, ok := parseSecurity(model.ListOf(c.entries...))
		var got []string
		for _, row := range rows {
			got = append(got, row.Prefix.String())
		}
		if ok != (c.allowed != nil) || !slices.Equal(got, c.allowed) {
			t.Errorf("%q allows %q, and should %q", c.entries, got, c.allowed)
		}
	}
}
