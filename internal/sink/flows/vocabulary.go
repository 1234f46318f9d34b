package flows

import (
	"fmt"
	"hash/fnv"
	"net/netip"

	"github.com/digitalocean/go-openvswitch/ovs"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/openflow"
)

// The registers. `metadata` holds the VNI.
const (
	// regEntrance and regExit hold a model.Exit.
	regEntrance = "reg0"
	regExit     = "reg1"
	regKnown    = "reg2"
	// regLearned holds a learned exit, or the number of a flood list's part.
	regLearned = "reg3"
)

// The bits of regKnown.
const (
	isKnown uint32 = 1 << iota
	isDeclared
	yields
	isGroup
)

const (
	priorityDefault = iota * 10
	priorityLow
	priorityMiddle
	priorityHigh
)

const (
	multicast = "01:00:00:00:00:00/01:00:00:00:00:00"
	broadcast = "ff:ff:ff:ff:ff:ff"
	zeroMAC   = "00:00:00:00:00:00"
)

type (
	matches []ovs.Match
	actions []ovs.Action
)

// value is all that reaches a flow: numbers and addresses, and never a user's text.
type value interface {
	~int | ~uint16 | ~uint32 | model.MAC | netip.Addr
}

func is[V value](field string, v V) ovs.Match { return ovs.FieldMatch(field, fmt.Sprint(v)) }

func set[V value](field string, v V) ovs.Action { return ovs.SetField(fmt.Sprint(v), field) }

func bits(register string, wanted, mask uint32) ovs.Match {
	return ovs.FieldMatch(register, fmt.Sprintf("%#x/%#x", wanted, mask))
}

func in(vni model.VNI) ovs.Match { return ovs.Metadata(uint64(vni)) }

// fromPort is split horizon: nothing goes from a tunnel to a tunnel.
var fromPort = bits(regEntrance, 0, uint32(model.RemoteExit))

func run(table openflow.Table) ovs.Action { return ovs.Resubmit(0, int(table)) }

// literal is an action that go-openvswitch lacks.
type literal string

func (l literal) MarshalText() ([]byte, error) { return []byte(l), nil }

func (l literal) GoString() string { return string(l) }

func flow(table openflow.Table, priority int, match matches, do ...ovs.Action) *ovs.Flow {
	return &ovs.Flow{Table: int(table), Priority: priority, Matches: match, Actions: do}
}

func withProtocol(protocol ovs.Protocol, f *ovs.Flow) *ovs.Flow {
	f.Protocol = protocol
	return f
}

func hash(text string) uint64 {
	h := fnv.New64a()
	h.Write([]byte(text))
	// The low bits alone are poorly mixed.
	return h.Sum64() ^ h.Sum64()>>32
}
