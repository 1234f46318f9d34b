package flows

import (
	"fmt"
	"hash/fnv"
	mathbits "math/bits"
	"net/netip"
	"strings"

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

	regRouter = "reg4"
	// regIn and regOut hold a model.RouterPortKey.
	regIn    = "reg5"
	regOut   = "reg6"
	regFlags = "reg7"
	// regNextHop is reg8 to reg11.
	regNextHop = "xxreg2"
	// regService numbers the NAT address or VIP that the packet came to.
	regService = "reg12"
	regArrival = "reg13"
	// regSpared holds the one VTEP that a shared reply must not go to.
	regSpared = "reg14"
)

// The bits of regKnown.
const (
	isKnown uint32 = 1 << iota
	isDeclared
	yields
	isGroup
	isRouter
)

// flag is a bit of regFlags.
type flag uint32

const (
	fromOutside flag = 1 << iota
	toOutside
	// tracked is on the way to a workload, in a connection that conntrack has.
	tracked
	// masquerades hides the client too, or the replies would pass conntrack by.
	masquerades
	isReply
	tooBig
	resolved
	fresh
	asksRouter
	// locates asks for a neighbour whose MAC is known, but not where that is.
	locates
)

func (f flag) field() string {
	return fmt.Sprintf("%s[%d]", regFlags, mathbits.TrailingZeros32(uint32(f)))
}

func flagged(raised, lowered flag) ovs.Match {
	return bits(regFlags, uint32(raised), uint32(raised|lowered))
}

func raise(flags flag) ovs.Action {
	return ovs.SetField(fmt.Sprintf("%#x/%#[1]x", uint32(flags)), regFlags)
}

// ipFields are the names and numbers that differ between the families.
type ipFields struct {
	any, icmp, tcp, udp ovs.Protocol
	src, dst, icmpType  string
	// nextHop is the part of regNextHop that an address fills.
	nextHop                string
	echoRequest, echoReply int
}

func fieldsOf(family model.Family) ipFields {
	if family == model.IPv4 {
		return ipFields{ovs.ProtocolIPv4, ovs.ProtocolICMPv4, ovs.ProtocolTCPv4, ovs.ProtocolUDPv4, "ip_src", "ip_dst", "icmp_type", "reg11", 8, 0}
	}
	return ipFields{ovs.ProtocolIPv6, ovs.ProtocolICMPv6, ovs.ProtocolTCPv6, ovs.ProtocolUDPv6, "ipv6_src", "ipv6_dst", "icmpv6_type", regNextHop, 128, 129}
}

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
	~int | ~uint16 | ~uint32 | model.MAC | netip.Addr | netip.Prefix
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

// text is for the actions inside another, or in a group.
func text(do ...ovs.Action) string {
	words := make([]string, len(do))
	for i, action := range do {
		// Only an empty field or value fails.
		word, _ := action.MarshalText()
		words[i] = string(word)
	}
	return strings.Join(words, ",")
}

func bucket(weight uint16, do ...ovs.Action) string {
	return fmt.Sprintf("bucket=weight:%d,actions=%s", weight, text(do...))
}

// selectGroup hashes the ports too, which the default method leaves out for UDP.
func selectGroup(buckets []string) string {
	return strings.Join(append([]string{"type=select,selection_method=dp_hash,selection_method_param=0"}, buckets...), ",")
}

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
