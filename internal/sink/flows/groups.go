package flows

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/digitalocean/go-openvswitch/ovs"

	"github.com/vtepd/vtepd/internal/incremental"
	"github.com/vtepd/vtepd/internal/openflow"
	"github.com/vtepd/vtepd/internal/plan"
)

func (r *renderer) freeGroup(name string) openflow.GroupID {
	candidate := hash(name)
	for r.groups.Has(openflow.OwnGroup(candidate)) {
		candidate++
	}
	return openflow.OwnGroup(candidate)
}

// renderSegment keeps MACs apart from their VTEPs, so that a mass withdrawal changes one group.
func (r *renderer) renderSegment(segment plan.Segment) []*ovs.Flow {
	vteps, wanted := r.plan.Segments.Get(segment)
	id, hasID := r.groupIDs[segment]
	if !wanted {
		r.groups.Delete(id)
		delete(r.groupIDs, segment)
		return nil
	}
	if !hasID {
		id = r.freeGroup(fmt.Sprint(segment))
	}

	var buckets []string
	members := vteps.Paths.Slice()
	slices.SortFunc(members, func(a, b plan.Weighted[netip.Addr]) int { return a.Path.Compare(b.Path) })
	for _, member := range members {
		peer, _ := r.plan.Peers.In(segment.VNI).Get(member.Path)
		buckets = append(buckets, bucket(member.Weight, set(regExit, peer.Key), run(openflow.TableOutput)))
	}
	r.groupIDs[segment] = id
	r.groups.Set(id, selectGroup(buckets))
	return []*ovs.Flow{segmentFlow(segment, id)}
}

// choices are the groups of next hops and of backends. Rows with the same ones share a group.
type choices struct {
	ids   map[string]openflow.GroupID
	users incremental.Counts[openflow.GroupID]
	held  map[row][]openflow.GroupID
}

func newChoices() choices {
	return choices{map[string]openflow.GroupID{}, incremental.Counts[openflow.GroupID]{}, map[row][]openflow.GroupID{}}
}

func (r *renderer) holdChoice(user row, group string) openflow.GroupID {
	id, exists := r.choices.ids[group]
	if !exists {
		id = r.freeGroup(group)
		r.choices.ids[group] = id
		r.groups.Set(id, group)
	}
	r.choices.users.Add(id, +1)
	r.choices.held[user] = append(r.choices.held[user], id)
	return id
}

func (r *renderer) releaseChoices(user row) {
	for _, id := range r.choices.held[user] {
		if r.choices.users.Add(id, -1); r.choices.users[id] == 0 {
			group, _ := r.groups.Get(id)
			delete(r.choices.ids, group)
			r.groups.Delete(id)
		}
	}
	delete(r.choices.held, user)
}
