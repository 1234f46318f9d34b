// Package flows renders a plan into the flows of an OVS bridge, which forward by themselves: they
// need neither the fast path nor the agent.
//
// It writes in a goroutine of its own, and each write is one atomic bundle of all that has changed
// meanwhile.
package flows

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/vtepd/vtepd/internal/incremental"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/openflow"
	"github.com/vtepd/vtepd/internal/plan"
	"github.com/vtepd/vtepd/internal/wake"
)

const (
	retryPause = 500 * time.Millisecond
	// After a bundle the sink rests for as long again as that took, within these bounds. A burst of
	// changes thus shares few bundles.
	minRest, maxRest = 20 * time.Millisecond, time.Second
)

type macKey = incremental.Member[model.VNI, model.MAC]

// backlog is what OVS has yet to be told.
type backlog struct {
	// all says that what OVS has is unknown.
	all    bool
	flows  map[openflow.Cookie]bool
	groups map[openflow.GroupID]bool
	forget map[macKey]bool
}

func newBacklog() backlog {
	return backlog{flows: map[openflow.Cookie]bool{}, groups: map[openflow.GroupID]bool{}, forget: map[macKey]bool{}}
}

func (b backlog) empty() bool { return !b.all && len(b.flows)+len(b.groups)+len(b.forget) == 0 }

// Stats describe a sink.
type Stats struct {
	Flows   int
	Bundles uint64
	Working bool
	Err     error
}

// Sink writes to one bridge.
type Sink struct {
	bridge openflow.Bridge
	wake   wake.Signal

	mutex    sync.Mutex
	renderer *renderer
	backlog  backlog
	// outdated connections are forgotten after the next bundle.
	outdated []openflow.Connections
	// held says that the plan is not yet whole, and so must not replace the flows of an earlier run.
	held  bool
	stats Stats
}

// New returns a sink that does nothing until Run.
func New(bridge openflow.Bridge, p *plan.Plan) *Sink {
	s := &Sink{bridge: bridge, wake: wake.New(), renderer: newRenderer(p), backlog: newBacklog(), held: true}
	s.backlog.all = true
	return s
}

func (s *Sink) change(edit func()) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if edit(); !s.held && !s.backlog.empty() {
		s.wake.Send()
	}
}

// Apply queues the plan's latest changes.
func (s *Sink) Apply(observed *model.Observed) (err error) {
	s.change(func() {
		r := s.renderer
		err = r.update()
		for cookie := range r.flows.Changes() {
			s.backlog.flows[cookie] = true
		}
		for id := range r.groups.Changes() {
			s.backlog.groups[id] = true
		}
		incremental.Settle(&r.flows, &r.groups)

		// A MAC that has moved away must be learned anew when it comes back.
		for key, change := range r.plan.Known.Changes() {
			if observed.Learned.In(key.Group).Has(key.Key) && change.Has && !change.New.Yields {
				s.backlog.forget[key] = true
			}
		}
		for _, change := range r.plan.Translators.Changes() {
			kept := translations(change.New)
			for connections := range translations(change.Old) {
				if !kept[connections] {
					s.outdated = append(s.outdated, connections)
				}
			}
		}
		s.held = !observed.ForeignFlows.Has(s.bridge.Name)
	})
	return err
}

// Reconnected makes the sink compare all the bridge's flows with the plan.
func (s *Sink) Reconnected() { s.change(func() { s.backlog.all = true }) }

// Lost makes the sink write a flow again, if it is wanted.
func (s *Sink) Lost(cookie openflow.Cookie) {
	s.change(func() {
		if s.renderer.flows.Has(cookie) {
			s.backlog.flows[cookie] = true
		}
	})
}

// Stats may be called from any goroutine.
func (s *Sink) Stats() Stats {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	stats := s.stats
	stats.Flows, stats.Working = s.renderer.flows.Len(), stats.Working || !s.backlog.empty()
	return stats
}

// Wanted returns the bundle that would fill an empty bridge.
func (s *Sink) Wanted() []string {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return s.bundle(s.differences(holdings{cookies: incremental.Counts[openflow.Cookie]{}}))
}

// Run works until the context ends, and leaves the flows in place.
func (s *Sink) Run(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-s.wake:
		}
		started := time.Now()
		err := s.write(ctx)
		rest := min(max(time.Since(started), minRest), maxRest)
		if err != nil {
			rest = retryPause
		}
		s.change(func() { s.stats.Working, s.stats.Err, s.backlog.all = false, err, s.backlog.all || err != nil })
		select {
		case <-ctx.Done():
		case <-time.After(rest):
		}
	}
}

// holdings is what a bridge has of vtepd's.
type holdings struct {
	cookies incremental.Counts[openflow.Cookie]
	groups  []openflow.GroupID
}

func (s *Sink) read(ctx context.Context) (holdings, error) {
	flows, errFlows := s.bridge.Flows(ctx)
	if errFlows != nil {
		return holdings{}, errFlows
	}
	groups, err := s.bridge.OwnGroups(ctx)
	held := holdings{incremental.Counts[openflow.Cookie]{}, groups}
	for _, flow := range flows {
		if flow.Cookie.Mark() == openflow.OwnCookies {
			held.cookies.Add(flow.Cookie, +1)
		}
	}
	return held, err
}

// Compare names each flow or group in which the bridge differs from the plan. It writes nothing.
func (s *Sink) Compare(ctx context.Context) (differences []string, err error) {
	held, err := s.read(ctx)
	if err != nil {
		return nil, err
	}
	s.mutex.Lock()
	defer s.mutex.Unlock()
	work := s.differences(held)
	for cookie := range work.flows {
		if text, wanted := s.renderer.flows.Get(cookie); wanted {
			differences = append(differences, "a flow is missing: "+text)
		} else {
			differences = append(differences, fmt.Sprintf("the flow with cookie=%#x is stale", cookie))
		}
	}
	for id := range work.groups {
		if !s.renderer.groups.Has(id) {
			differences = append(differences, fmt.Sprintf("group %d is stale", id))
		} else if !slices.Contains(held.groups, id) {
			differences = append(differences, fmt.Sprintf("group %d is missing", id))
		}
	}
	return differences, nil
}

func (s *Sink) write(ctx context.Context) error {
	var all bool
	s.change(func() { all, s.backlog.all, s.stats.Working = s.backlog.all, false, true })
	var held holdings
	if all {
		var err error
		if held, err = s.read(ctx); err != nil {
			return err
		}
	}

	var lines []string
	var outdated []openflow.Connections
	s.change(func() {
		outdated = s.outdated
		work := s.backlog
		s.backlog = newBacklog()
		if s.backlog.all = work.all; all {
			forget := work.forget
			work = s.differences(held)
			work.forget = forget
		}
		lines = s.bundle(work)
	})
	if len(lines) > 0 {
		if err := s.bridge.Bundle(ctx, lines); err != nil {
			return err
		}
		s.change(func() { s.stats.Bundles++ })
	}

	// Each is tried once, as an old OVS would refuse it for ever.
	s.change(func() { s.outdated = s.outdated[len(outdated):] })
	var err error
	for _, connections := range outdated {
		err = cmp.Or(err, s.bridge.Forget(ctx, connections))
	}
	return err
}

func (s *Sink) differences(held holdings) backlog {
	work := newBacklog()
	for cookie := range s.renderer.flows.All() {
		held.cookies.Add(cookie, -1)
	}
	for cookie := range held.cookies {
		work.flows[cookie] = true
	}
	for id := range s.renderer.groups.All() {
		work.groups[id] = true
	}
	for _, id := range held.groups {
		work.groups[id] = true
	}
	return work
}

// bundle adds before it deletes. A flow that replaces another thus keeps what that has learned.
func (s *Sink) bundle(work backlog) []string {
	var groups, flows, deletions []string
	for cookie := range work.flows {
		if text, wanted := s.renderer.flows.Get(cookie); wanted {
			flows = append(flows, fmt.Sprintf("flow add cookie=%#x,%s", cookie, text))
		} else {
			deletions = append(deletions, fmt.Sprintf("flow delete cookie=%#x/-1", cookie))
		}
	}
	for id := range work.groups {
		if text, wanted := s.renderer.groups.Get(id); wanted {
			groups = append(groups, fmt.Sprintf("group add_or_mod group_id=%d,%s", id, text))
		} else {
			deletions = append(deletions, fmt.Sprintf("group delete group_id=%d", id))
		}
	}
	for key := range work.forget {
		deletions = append(deletions, fmt.Sprintf("flow delete_strict table=%d,priority=0,metadata=%d,dl_dst=%s", openflow.TableLearned, key.Group, key.Key))
	}
	return slices.Concat(groups, flows, deletions)
}

// Clean removes vtepd's flows and groups.
func Clean(ctx context.Context, bridge openflow.Bridge) error {
	groups, err := bridge.OwnGroups(ctx)
	var lines []string
	for _, mark := range []openflow.Cookie{openflow.OwnCookies, openflow.LearnedCookies} {
		lines = append(lines, fmt.Sprintf("flow delete cookie=%#x/%#x", mark, openflow.CookieMarkMask))
	}
	for _, id := range groups {
		lines = append(lines, fmt.Sprintf("group delete group_id=%d", id))
	}
	if err != nil {
		return err
	}
	return bridge.Bundle(ctx, lines)
}
