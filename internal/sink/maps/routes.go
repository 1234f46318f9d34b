package maps

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"slices"

	"github.com/vtepd/vtepd/internal/datapath"
	"github.com/vtepd/vtepd/internal/plan"
)

type routeChange[Key any] struct {
	key    Key
	value  datapath.CRoute
	growth int8
}

// routeChanges are one family's, by prefix length.
type routeChanges[Key comparable] map[int][]routeChange[Key]

// write adds long prefixes first and removes them last. No packet then takes a route that was hidden
// both before and after this round. In the order of their addresses, the trie takes them much faster.
func (byLength routeChanges[Key]) write(into *table[Key, datapath.CRoute], compare func(a, b routeChange[Key]) int) {
	for length := prefixLengths - 1; len(byLength) > 0; length-- {
		slices.SortFunc(byLength[length], compare)
		for _, change := range byLength[length] {
			into.update(change.key, change.value, int(change.growth))
		}
		delete(byLength, length)
	}
	slices.Reverse(into.deletes)
}

func (s *Sink) updateRoutes(p *plan.Plan) {
	type (
		change4 = routeChange[datapath.CRoute4Key]
		change6 = routeChange[datapath.CRoute6Key]
	)
	v4, v6 := routeChanges[datapath.CRoute4Key]{}, routeChanges[datapath.CRoute6Key]{}
	for key, c := range p.Routes.Changes() {
		length, addr, vrf, growth := key.Key.Bits(), key.Key.Addr(), uint32(key.Group), int8(c.Presence())
		value := datapath.CRoute{
			NexthopGroup: s.groupIDs[c.New.Via], Mtu: encodeMTU(c.New.MTU), PrefixLen: uint8(length), Reason: datapath.CReason(c.New.Reason),
		}
		if matchBits := datapath.VRFBits + uint32(length); addr.Is4() {
			v4[length] = append(v4[length], change4{datapath.CRoute4Key{MatchBits: matchBits, Vrf: vrf, Address: addr.As4()}, value, growth})
		} else {
			v6[length] = append(v6[length], change6{datapath.CRoute6Key{MatchBits: matchBits, Vrf: vrf, Address: addr.As16()}, value, growth})
		}
	}
	place := func(c change4) uint64 {
		return uint64(c.key.Vrf)<<32 | uint64(binary.BigEndian.Uint32(c.key.Address[:]))
	}
	v4.write(s.routes4, func(a, b change4) int { return cmp.Compare(place(a), place(b)) })
	v6.write(s.routes6, func(a, b change6) int {
		return cmp.Or(cmp.Compare(a.key.Vrf, b.key.Vrf), bytes.Compare(a.key.Address[:], b.key.Address[:]))
	})
}
