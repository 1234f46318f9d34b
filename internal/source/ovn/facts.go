package ovn

import (
	"iter"
	"net/netip"

	"github.com/vtepd/vtepd/internal/incremental"
	"github.com/vtepd/vtepd/internal/model"
)

// topic is what some facts of a datapath are about. Each kind sets the fields that it is looked up by.
type topic struct {
	datapath model.RowID
	kind     model.FactKind
	mac      model.MAC
	group    uint16
	port     model.LogicalPort
	prefix   netip.Prefix
}

func topicOf(datapath model.RowID, f model.Fact) topic {
	t := topic{datapath: datapath, kind: f.Kind}
	switch f.Kind {
	case model.FactDelivery:
		t.mac = f.MAC
	case model.FactRoute, model.FactOwnAddress:
		t.kind, t.prefix = model.FactRoute, f.Prefix
	case model.FactPath:
		t.group = f.Number
	case model.FactNeighbor:
		t.port, t.prefix = f.Port, model.HostPrefix(f.Via)
	default:
		t.port = f.Port
	}
	return t
}

// facts spreads those of each flow over the local datapaths that have it.
type facts struct {
	// These two are by a flow's owner. A datapath is its own only member.
	owned   map[model.RowID]incremental.Counts[model.Fact]
	members map[model.RowID]map[model.RowID]bool
	groups  *incremental.Index[model.RowID, model.RowID]

	// counts say how many flows tell each fact.
	counts  incremental.Grouped[topic, model.Fact, int]
	watched incremental.WatchedGroups[topic, model.Fact, int]
}

func newFacts() *facts {
	f := &facts{
		owned: map[model.RowID]incremental.Counts[model.Fact]{}, members: map[model.RowID]map[model.RowID]bool{},
		groups: incremental.NewIndex[model.RowID, model.RowID](),
	}
	f.watched = incremental.WatchGroups(&f.counts)
	return f
}

func (f *facts) update(southbound *model.Southbound) {
	for _, change := range southbound.Flows.Changes() {
		for flow, sign := range change.Sides() {
			f.addFlow(flow, sign)
		}
	}
	incremental.Reindex(f.groups, southbound.Groups.Changes(), model.List[model.RowID].Slice)
	for group, change := range southbound.Groups.Changes() {
		local := map[model.RowID]bool{}
		for datapath := range change.New.All() {
			if southbound.Datapaths.Has(datapath) {
				local[datapath] = true
				f.setMember(group, datapath, true)
			}
		}
		for datapath := range f.members[group] {
			f.setMember(group, datapath, local[datapath])
		}
	}
	for datapath, change := range southbound.Datapaths.Changes() {
		for _, owner := range append(f.groups.Read(nil, datapath), datapath) {
			f.setMember(owner, datapath, change.Has)
		}
	}
	f.watched.Wake()
}

func (f *facts) addFlow(flow model.LogicalFlow, delta int) {
	if f.owned[flow.Owner] == nil {
		f.owned[flow.Owner] = incremental.Counts[model.Fact]{}
	}
	for fact := range flow.Facts.All() {
		f.owned[flow.Owner].Add(fact, delta)
		for datapath := range f.members[flow.Owner] {
			f.add(datapath, fact, delta)
		}
	}
	if len(f.owned[flow.Owner]) == 0 {
		delete(f.owned, flow.Owner)
	}
}

func (f *facts) setMember(owner, datapath model.RowID, isMember bool) {
	if f.members[owner][datapath] == isMember {
		return
	}
	sign := +1
	if f.members[owner] == nil {
		f.members[owner] = map[model.RowID]bool{}
	}
	if f.members[owner][datapath] = true; !isMember {
		sign = -1
		delete(f.members[owner], datapath)
	}
	if len(f.members[owner]) == 0 {
		delete(f.members, owner)
	}
	for fact, count := range f.owned[owner] {
		f.add(datapath, fact, sign*count)
	}
}

func (f *facts) add(datapath model.RowID, fact model.Fact, delta int) {
	about := topicOf(datapath, fact)
	count, _ := f.counts.In(about).Get(fact)
	f.counts.Put(about, fact, count+delta, count+delta != 0)
}

// about lists them in no particular order.
func (f *facts) about(j *job, t topic) (all []model.Fact) {
	for fact := range f.watched.ReadGroup(j, t).All() {
		all = append(all, fact)
	}
	return all
}

// changed yields the topic of each fact of a kind that has come, with +1, or gone, with -1.
func (f *facts) changed(kind model.FactKind) iter.Seq2[topic, int] {
	return func(yield func(topic, int) bool) {
		for key, change := range f.counts.Changes() {
			if key.Group.kind == kind && !yield(key.Group, change.Presence()) {
				return
			}
		}
	}
}

// Settle ends a round of changes.
func (f *facts) Settle() { f.counts.Settle() }
