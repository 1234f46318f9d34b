package kernel

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/sink/chores"
)

type chore = chores.Chore[step, task]

// Run works until the context ends, and leaves everything in place.
func (s *Sink) Run(ctx context.Context) {
	s.queue.Run(ctx, func(batch []chore) {
		for i, c := range batch {
			if old := c.Value.replaces; old != (record{}) && !s.ledger.records[old] {
				batch[i].Finished = true
			} else if !c.Key.removes {
				s.ledger.put(c.Key.record, true)
			}
		}
		errLedger := s.ledger.save()
		sortBatch(batch)
		for i, c := range batch {
			err := cmp.Or(errLedger, ctx.Err())
			if err == nil && !c.Finished {
				err = s.take(c.Key, c.Value)
			}
			if c.Key.dooms() && (i+1 == len(batch) || !batch[i+1].Key.dooms()) {
				err = cmp.Or(s.writer.deleteGroup(model.DoomedGroup), err)
			}
			if err != nil {
				batch[i].Err = fmt.Errorf("%s: %w", c.Key, err)
			} else if c.Key.removes || c.Value.takesOver {
				batch[i].Finished = true
			}
		}
		// If it fails, the next batch says so.
		_ = s.ledger.save()
	})
}

func (s step) dooms() bool { return s.removes && s.Kind == kindDevice }

// sortBatch puts removals first, from the top down, as they free names, VLANs and UDP ports. But a
// MAC that changes its port, or a route its metric, is written before it is removed, so that FRR
// does not withdraw it.
func sortBatch(batch []chore) {
	leaving := map[model.IfIndex]bool{}
	for _, c := range batch {
		if c.Key.removes && c.Key.Kind == kindAttachment {
			leaving[c.Key.Device] = true
		}
	}
	turn := func(s step) int {
		place := slices.Index(kinds, s.Kind)
		switch {
		case !s.removes:
			return place
		case s.Kind == kindRoute || s.Kind == kindMAC && !leaving[s.Device]:
			return len(kinds)
		}
		return -1 - place
	}
	slices.SortFunc(batch, func(a, b chore) int { return cmp.Compare(turn(a.Key), turn(b.Key)) })
}

func (s *Sink) take(next step, t task) error {
	if next.removes && next.Kind != kindDevice && !s.ledger.records[next.record] {
		return nil
	}
	s.pace.await(next)
	defer s.pace.note(next)
	if !next.removes {
		err := t.put(s.writer)
		// To remove it as well would take the IPv6 hops that the two share.
		if err == nil && t.replaces != next.record {
			s.ledger.put(t.replaces, false)
		}
		return err
	}
	err := s.writer.remove(next.record)
	s.ledger.put(next.record, err != nil)
	return err
}

// zebraLag keeps changes to devices apart from changes to their entries. FRR hears of the two on
// different sockets. It ignores for good a MAC's event on a device that it takes for no bridge port,
// and older versions a route in a VRF that they have yet to hear of.
const zebraLag = 500 * time.Millisecond

// pace holds when a device was last made, when a port last joined a bridge, and when a MAC was last removed.
type pace struct{ made, joined, withdrawn time.Time }

func (p *pace) await(next step) {
	switch {
	case next.Kind == kindRoute && !next.removes:
		time.Sleep(zebraLag - time.Since(p.made))
	case next.Kind == kindMAC && !next.removes:
		time.Sleep(zebraLag - time.Since(p.joined))
	case next.Kind == kindAttachment && next.removes:
		time.Sleep(zebraLag - time.Since(p.withdrawn))
	}
}

func (p *pace) note(taken step) {
	switch now := time.Now(); {
	case taken.Kind == kindMAC && taken.removes:
		p.withdrawn = now
	case taken.removes:
	case taken.Kind == kindDevice:
		p.made, p.joined = now, now
	case taken.Kind == kindAttachment || taken.Kind == kindVLAN:
		p.joined = now
	}
}
