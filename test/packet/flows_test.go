package packet

import (
	"fmt"
	"math"
	"net/netip"
	"testing"
	"time"

	"github.com/vtepd/vtepd/internal/datapath"
	"github.com/vtepd/vtepd/internal/inspect"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/plan"
	"github.com/vtepd/vtepd/internal/sink/hooks"
	"github.com/vtepd/vtepd/test/lab"
)

const flows = 400

func flow(f frame, number int) frame {
	f.srcPort += uint16(number)
	return f
}

func TestSourcePortFollowsTheFlow(t *testing.T) {
	inEach(t, setting{underlay: model.IPv4}, plan.RolePort, func(t *testing.T, h *host, hook hooks.Hook) {
		p, used := h.install(t, hook), map[uint16]bool{}
		for number := range flows {
			f := flow(h.between(sender, remoteBlue), number)
			_, first := outerChoices(t, p.expect(model.ReasonBridgedEncap, f.bytes()))
			_, second := outerChoices(t, p.expect(model.ReasonBridgedEncap, f.with(withTOS(4)).sized(999).bytes()))
			if used[first] = true; first != second {
				t.Fatalf("flow %d left from the ports %d and %d", number, first, second)
			}
		}
		if len(used) < flows*9/10 {
			t.Errorf("%d flows share %d source ports", flows, len(used))
		}
	})
}

func TestFlowsSpreadByWeight(t *testing.T) {
	inEach(t, ipv4Only, plan.RolePort, func(t *testing.T, h *host, hook hooks.Hook) {
		second := h.viaRemote()
		second.Via = secondVTEP.v4
		h.Neighbors.Set(second.Subnet, second.Via, plan.Neighbor{MAC: secondVTEP.mac})
		h.FDB.Set(l3vni, secondVTEP.mac, plan.FDBEntry{Kind: plan.AtVTEP, VTEP: secondVTEP.v4})
		h.NexthopGroups.Set(viaOf(remoteRed), plan.NexthopGroup{Paths: model.ListOf(
			plan.Weighted[plan.Nexthop]{Path: h.viaRemote(), Weight: 1}, plan.Weighted[plan.Nexthop]{Path: second, Weight: 3})})

		p, shares := h.install(t, hook), map[netip.Addr]float64{}
		for number := range flows {
			out := p.expect(model.ReasonRoutedEncap, flow(h.toGateway(remoteRed), number).bytes())
			vtep, _ := netip.AddrFromSlice(decode(out).NetworkLayer().NetworkFlow().Dst().Raw())
			shares[vtep] += 1.0 / flows
		}
		if math.Abs(shares[remoteVTEP.v4]-0.25) > 0.07 || math.Abs(shares[secondVTEP.v4]-0.75) > 0.07 {
			t.Errorf("weights 1 and 3 gave the shares %v", shares)
		}
	})
}

func TestRefreshTakesOnePacket(t *testing.T) {
	h := newHost(plan.RolePort, model.IPv4, model.IPv4)
	h.editMAC(sender, func(e *plan.FDBEntry) { e.Refresh = 5 * time.Second })
	tc := h.install(t, hooks.TC)
	xdp := tc
	xdp.Program, xdp.hook = mustLoad(t, tc.datapath, datapath.PortXDP), hooks.XDP

	// XDP must leave the turn to TC, which sees the packet next.
	xdp.expect(model.ReasonRefresh, h.bridged())
	tc.expect(model.ReasonRefresh, h.bridged())
	xdp.expect(model.ReasonBridgedEncap, h.bridged())
	tc.expect(model.ReasonBridgedEncap, h.bridged())
}

func TestChangeVoidsCachedDecisions(t *testing.T) {
	inEach(t, setting{}, plan.RolePort, func(t *testing.T, h *host, hook hooks.Hook) {
		p := h.install(t, hook)
		p.expect(model.ReasonRoutedEncap, h.routedAway())

		var change plan.Plan
		change.Routes.Set(vrf, h.only(remoteRed), plan.Route{Reason: model.ReasonRejectRoute})
		lab.Check(t, p.sink.Apply(&change))
		p.expect(model.ReasonRejectRoute, h.routedAway())
	})
}

func TestDeclinedPortGivesOneReasonUntilItChanges(t *testing.T) {
	inEach(t, ipv4Only, plan.RolePort, func(t *testing.T, h *host, hook hooks.Hook) {
		p, key := h.install(t, hook), model.PortKey{Device: ingress}
		open, _ := h.Ports.Get(key)
		set := func(port plan.Port) {
			var change plan.Plan
			change.Ports.Set(key, port)
			lab.Check(t, p.datapath.Ports.Delete(&datapath.CPortKey{Ifindex: uint32(ingress)}))
			lab.Check(t, p.sink.Apply(&change))
		}
		locked, broadcast := open, h.bridged()
		locked.Decline.Reason = model.ReasonPortLocked
		copy(broadcast, []byte{0xff, 0xff, 0xff, 0xff, 0xff, 0xff})

		set(locked)
		for _, frame := range [][]byte{broadcast, h.bridged(), h.bridged(), broadcast} {
			p.expect(model.ReasonPortLocked, frame)
		}
		set(open)
		p.expect(model.ReasonMulticast, broadcast)
		p.expect(model.ReasonBridgedEncap, h.bridged())
	})
}

func TestXDPFollowsItsTargets(t *testing.T) {
	h := newHost(plan.RolePort, model.IPv4, model.IPv4)
	p := h.install(t, hooks.XDP)
	p.expect(model.ReasonBridgedEncap, h.bridged())
	lab.Check(t, p.datapath.SetXDPTarget(uint32(h.uplink), nil))
	p.expect(model.ReasonNoXDPTarget, h.bridged())
	lab.Check(t, p.datapath.SetXDPTarget(uint32(h.uplink), &datapath.CXdpTarget{}))
	p.expect(model.ReasonBridgedEncap, h.bridged())
}

// More VNIs than the quick counters have room for.
func TestEachVNIHasItsCounter(t *testing.T) {
	const firstVNI, vnis = 70_000, 300
	h := newHost(plan.RolePort, model.IPv4, model.IPv4)
	p, counted := h.install(t, hooks.TC), map[datapath.CVniCounterKey]bool{}
	for n := range uint32(vnis) {
		var change plan.Plan
		port := plan.Port{Port: model.Port{VNI: model.VNI(firstVNI + n), Decline: model.Decline{Reason: model.ReasonPortLocked}}}
		lab.Check(t, p.datapath.Ports.Delete(&datapath.CPortKey{Ifindex: uint32(ingress)}))
		change.Ports.Set(model.PortKey{Device: ingress}, port)
		lab.Check(t, p.sink.Apply(&change))
		for range 1 + n%3 {
			p.run(h.bridged())
		}
		counted[datapath.CVniCounterKey{Vni: firstVNI + n, Reason: datapath.CReason(model.ReasonPortLocked)}] = true
	}
	expect := func(packets func(n int) int) {
		t.Helper()
		byVNI, err := inspect.VNICounters(&p.datapath.CMaps)
		lab.Check(t, err)
		for n := range vnis {
			got := 0
			for _, counter := range byVNI[model.VNI(firstVNI+n)] {
				got += int(counter.Packets)
			}
			if got != packets(n) {
				t.Fatalf("VNI %d has %d packets, want %d", firstVNI+n, got, packets(n))
			}
		}
	}
	expect(func(n int) int { return 1 + n%3 })
	lab.Check(t, p.datapath.DropVNICounters(counted))
	expect(func(int) int { return 0 })
}

func TestCachedDecisionEndsWhenRefreshIsDue(t *testing.T) {
	h := newHost(plan.RolePort, model.IPv4, model.IPv4)
	h.editMAC(sender, func(e *plan.FDBEntry) { e.Refresh = 50 * time.Millisecond })
	p := h.install(t, hooks.TC)
	before := p.counters()
	lab.Eventually(t, "three refreshes of a steady flow", func() error {
		p.run(h.bridged())
		p.run(h.bridged())
		if c := p.counters().Since(before); c.Count(model.ReasonRefresh) < 3 || c.FastPath == 0 {
			return fmt.Errorf("%+v", c)
		}
		return nil
	})
}

// Flows with one hash are too rare to find, so this changes the cached flow instead.
func TestCachedDecisionServesOnlyItsFlow(t *testing.T) {
	const poison = model.ReasonTransit
	inEach(t, setting{underlay: model.IPv4}, plan.RolePort, func(t *testing.T, h *host, hook hooks.Hook) {
		p, last := h.install(t, hook), map[model.Family]int{model.IPv4: 0, model.IPv6: 3}[h.overlay]
		expectAfter := func(reason model.Reason, edit func(*datapath.CDecision)) {
			t.Helper()
			p.expect(model.ReasonBridgedEncap, h.bridged())
			for slot := range p.datapath.Decisions.MaxEntries() {
				var decision datapath.CDecision
				lab.Check(t, p.datapath.Decisions.Lookup(slot, &decision))
				decision.Outcome = datapath.CReason(poison)
				edit(&decision)
				lab.Check(t, p.datapath.Decisions.Put(slot, &decision))
			}
			p.expect(reason, h.bridged())
		}
		for _, edit := range []func(*datapath.CDecision){
			func(d *datapath.CDecision) { d.Flow.Addresses[0]++ },
			func(d *datapath.CDecision) { d.Flow.Addresses[last] ^= 1 << 63 },
			func(d *datapath.CDecision) { d.Flow.Eth.Dst.Words[0]++ },
			func(d *datapath.CDecision) { d.Flow.Eth.Src.Words[2]++ },
			func(d *datapath.CDecision) { d.Flow.Ifindex++ },
			func(d *datapath.CDecision) { d.Flow.Network++ },
		} {
			expectAfter(model.ReasonBridgedEncap, edit)
		}
		expectAfter(poison, func(*datapath.CDecision) {})
	})
}
