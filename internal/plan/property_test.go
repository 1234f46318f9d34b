package plan_test

import (
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/vtepd/vtepd/internal/incremental/tabletest"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/plan"
	"github.com/vtepd/vtepd/internal/source/discovery"
)

func TestMain(m *testing.M) { tabletest.Main(m, 500) }

// pipeline is the agent's loop without the kernel.
type pipeline struct {
	observed  model.Observed
	intent    model.Intent
	discovery *discovery.Discovery
	planner   *plan.Planner
}

func newPipeline() *pipeline {
	p := &pipeline{}
	p.discovery, p.planner = discovery.New(&p.observed, &p.intent), plan.NewPlanner(&p.observed, &p.intent)
	return p
}

func (p *pipeline) round(events ...event) *plan.Plan {
	for _, apply := range events {
		apply(&p.observed)
	}
	p.discovery.Update()
	p.planner.Update()
	p.observed.Settle()
	p.intent.Settle()
	return p.planner.Plan()
}

func TestIncrementalPlanEqualsPlanFromScratch(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		running, sink := newPipeline(), tabletest.Snapshot{}
		history := []event{workingHost}
		tabletest.Follow(sink, running.round(history...))

		for range rapid.IntRange(1, 40).Draw(t, "rounds") {
			var batch []event
			for range rapid.IntRange(1, 5).Draw(t, "events") {
				batch = append(batch, dice{t}.event())
			}
			history = append(history, batch...)
			tabletest.Follow(sink, running.round(batch...))

			scratch := tabletest.Of(newPipeline().round(history...))
			if diff := tabletest.Diff(scratch, tabletest.Of(running.planner.Plan())); diff != "" {
				t.Fatalf("the plan:\n%s", diff)
			}
			if diff := tabletest.Diff(scratch, sink); diff != "" {
				t.Fatalf("what a sink makes of the plan's changes:\n%s", diff)
			}
		}
	})
}

func TestWorkingHostFillsThePlan(t *testing.T) {
	rows := tabletest.Diff(tabletest.Snapshot{}, tabletest.Of(newPipeline().round(workingHost)))
	for _, table := range []string{"Devices", "Ports", "Uplinks", "Tunnels", "Peers", "FDB", "VTEPGroups", "VTEPs", "Routes", "NexthopGroups"} {
		if !strings.Contains("\n"+rows, "\n"+table+"[") {
			t.Errorf("the property test starts without any row in %s", table)
		}
	}
}

func TestOneEventChangesOneRow(t *testing.T) {
	for name, change := range map[string]event{
		"the underlay's next hop is resolved": func(o *model.Observed) {
			o.Neighbors.Set(uplink1, nearby[1], model.Neighbor{MAC: macs[2], State: model.NeighborConfirmed})
		},
		"a MAC is learned": func(o *model.Observed) {
			o.BridgeFDB.Set(model.Domain{Bridge: bridge1}, macs[2], model.BridgeEntry{Port: port1})
		},
	} {
		t.Run(name, func(t *testing.T) {
			p, changed := newPipeline(), tabletest.Snapshot{}
			p.round(workingHost, func(o *model.Observed) { o.Nexthops.Delete(objects[0]) })
			if tabletest.Follow(changed, p.round(change)); len(changed) != 1 {
				t.Errorf("want one row, got:\n%s", tabletest.Diff(tabletest.Snapshot{}, changed))
			}
		})
	}
}

func TestMassWithdrawalChangesNoMAC(t *testing.T) {
	segment := func(members ...model.GroupMember) event {
		return func(o *model.Observed) { o.Nexthops.Set(objects[2], model.Nexthop{Members: model.ListOf(members...)}) }
	}
	first, second := model.GroupMember{ID: objects[0], Weight: 1}, model.GroupMember{ID: objects[1], Weight: 1}
	p := newPipeline()
	p.round(workingHost, segment(first, second), func(o *model.Observed) {
		o.Nexthops.Set(objects[1], model.Nexthop{Hop: model.Hop{Gateway: remotes[0]}})
		for i := range 1000 {
			mac := model.MAC{2, 9, 0, 0, byte(i >> 8), byte(i)}
			o.BridgeFDB.Set(model.Domain{Bridge: bridge1}, mac, model.BridgeEntry{Port: vxlan1})
			o.TunnelFDB.Set(model.TunnelDomain{Device: vxlan1}, mac, model.TunnelEntry{Group: objects[2]})
		}
	})

	changed := tabletest.Snapshot{}
	tabletest.Follow(changed, p.round(segment(first)))
	if _, ok := changed["VTEPGroups[3]"]; !ok || len(changed) != 1 {
		t.Errorf("want one write, got:\n%s", tabletest.Diff(tabletest.Snapshot{}, changed))
	}
}
