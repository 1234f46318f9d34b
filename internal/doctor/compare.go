package doctor

import (
	"context"
	"slices"
	"time"

	"github.com/vtepd/vtepd/internal/agent"
	"github.com/vtepd/vtepd/internal/datapath"
	"github.com/vtepd/vtepd/internal/inspect"
	"github.com/vtepd/vtepd/pkg/api"
)

// A busy host's tables always differ for a moment. A difference counts if each of several looks finds it.
const (
	looks     = 3
	lookPause = 500 * time.Millisecond
)

func (e *examination) comparable() bool {
	var obstacle string
	switch {
	case !e.running():
		return false
	case e.WhatIf:
		obstacle = "the agent runs with other flags"
	case e.Status.Version != e.Options.Version:
		obstacle = "the agent has another version"
	case len(e.Status.FullMaps) > 0:
		obstacle = "one is full"
	case !e.Status.Ready:
		obstacle = "the agent is not ready"
	default:
		return true
	}
	e.about("maps").note(api.Warning, "not compared, as "+obstacle, "")
	return false
}

func (e *examination) compare(ctx context.Context, r *agent.Rehearsal, pinned *datapath.CMaps) {
	e.about("maps").expectSame(ctx, r, "they equal the kernel's tables", func() ([]string, error) {
		fresh := r.Tables()
		return inspect.Tables{Names: fresh.Names, Maps: pinned}.Compare(fresh)
	})
	if e.Status.OVS != nil {
		e.about("flows").expectSame(ctx, r, "they equal the plan", func() ([]string, error) { return r.CompareFlows(ctx) })
	}
}

func (s subject) expectSame(ctx context.Context, r *agent.Rehearsal, agreement string, look func() ([]string, error)) {
	lasting, err := look()
	for n := 1; n < looks && len(lasting) > 0 && err == nil; n++ {
		time.Sleep(lookPause)
		var found []string
		if err = r.CatchUp(ctx); err == nil {
			found, err = look()
		}
		slices.Sort(found)
		lasting = slices.DeleteFunc(lasting, func(text string) bool {
			_, again := slices.BinarySearch(found, text)
			return !again
		})
	}
	switch {
	case !s.passes(err):
	case len(lasting) == 0:
		s.ok("%s", agreement)
	default:
		s.list(api.Failure, lasting, "restart vtepd, which writes them anew with no loss of traffic")
	}
}
