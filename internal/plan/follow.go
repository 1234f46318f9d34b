package plan

import "github.com/vtepd/vtepd/internal/incremental"

// follow keeps `planned` a row-by-row conversion of those groups of `observed` that have an owner.
// Each owner has a planned group of its own.
func follow[ObservedGroup, Owner, PlannedGroup, Key, Observed, Planned comparable](
	planned *incremental.Grouped[PlannedGroup, Key, Planned],
	observed *incremental.Grouped[ObservedGroup, Key, Observed],
	owners *incremental.Table[ObservedGroup, Owner],
	groupOf func(ObservedGroup, Owner) PlannedGroup,
	convert func(Owner, Key, Observed) (Planned, bool),
) {
	put := func(group ObservedGroup, owner Owner, key Key, row Observed, present bool) {
		value, wanted := convert(owner, key, row)
		planned.Put(groupOf(group, owner), key, value, present && wanted)
	}

	// Removals first, since a planned group may pass from one owner to another.
	for group, change := range owners.Changes() {
		if change.Had {
			planned.DeleteGroup(groupOf(group, change.Old))
		}
	}
	for group, change := range owners.Changes() {
		if change.Has {
			for key, row := range observed.In(group).All() {
				put(group, change.New, key, row, true)
			}
		}
	}
	for member, change := range observed.Changes() {
		if owner, ok := owners.Get(member.Group); ok {
			put(member.Group, owner, member.Key, change.New, change.Has)
		}
	}
}
