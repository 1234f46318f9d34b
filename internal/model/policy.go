package model

import (
	"net/netip"
	"strings"
)

// Traffic is a set of the kinds of packet that the fast path takes from the kernel.
type Traffic uint16

// The kinds. Sent and received packets are the underlay's, and the others the overlay's.
const (
	Bridged4 Traffic = 1 << iota
	Bridged6
	Routed4
	Routed6
	Sent4
	Sent6
	Received4
	Received6
	// Answers are the replies of ARP and ND suppression.
	Answers

	Bridged  = Bridged4 | Bridged6
	Routed   = Routed4 | Routed6
	Sent     = Sent4 | Sent6
	Received = Received4 | Received6
	Overlay  = Bridged | Routed | Answers
	Underlay = Sent | Received
)

// Of keeps one family.
func (t Traffic) Of(family Family) Traffic {
	const ipv4 = Bridged4 | Routed4 | Sent4 | Received4
	if family == IPv4 {
		return t & ipv4
	}
	return t & (ipv4 << 1)
}

func (t Traffic) String() string {
	var names []string
	for _, kind := range []struct {
		both Traffic
		name string
	}{{Bridged, "bridged"}, {Routed, "routed"}, {Sent, "sent"}, {Received, "received"}, {Answers, "ARP and ND"}} {
		switch t & kind.both {
		case 0:
		case kind.both:
			names = append(names, kind.name)
		case kind.both.Of(IPv4):
			names = append(names, kind.name+" IPv4")
		default:
			names = append(names, kind.name+" IPv6")
		}
	}
	return strings.Join(names, ", ")
}

// DeviceMatch selects devices by index, by name, or by the start of their names. The zero value
// selects all.
type DeviceMatch struct {
	Index IfIndex
	Name  string
	Exact bool
}

// Selects reports whether a device matches.
func (m DeviceMatch) Selects(index IfIndex, name string) bool {
	return (m.Index == 0 || m.Index == index) && strings.HasPrefix(name, m.Name) && (!m.Exact || name == m.Name)
}

// Policy is something that the kernel does to some traffic, and that the fast path would skip.
type Policy struct {
	Decline
	Traffic Traffic
	// Device is one that the traffic passes.
	Device DeviceMatch
	// PerBridge limits the policy to bridges that have nf_call_iptables or nf_call_ip6tables on.
	PerBridge bool
}

// IPsecPolicy is an xfrm policy, reduced to what tells its traffic from the rest.
type IPsecPolicy struct {
	// Prefix holds the source or the destination of every packet that matches.
	Prefix  netip.Prefix
	Traffic Traffic
	// IsDefault says that it stands for a default policy, or for those that could not be read.
	IsDefault bool
}

// Rule is an `ip rule`.
type Rule struct {
	Priority uint32
	// Looks says that its action is a lookup: in Table, or with OnlyVRFs in the VRF's.
	Looks    bool
	Table    TableID
	Inverted bool
	// These are zero where the rule matches any value.
	From, To netip.Prefix
	In, Out  string
	OnlyVRFs bool
	// NeedsMark says that no unmarked packet matches.
	NeedsMark bool
	// Conditional says that it has some other selector or modifier.
	Conditional bool
	// Own rules stand in for a VRF, on a kernel without them.
	Own bool
}

// Inspection is what the kernel does not announce about a device.
type Inspection struct {
	// Filter is a TC filter or a shaper on the way in, and Shaper one on the way out.
	Filter, Shaper Decline
	// RunsXDP matters on the devices that accelerated packets never reach.
	RunsXDP bool
	// IPv6MTU is 0 if IPv6 is disabled.
	IPv6MTU uint32
	Peer    Peer
}

// Peer is a veth's other end. It is zero if entering it directly would skip something: its XDP
// program, its smaller MTU, or the queue, the checksums and segments that the veth is set to make.
type Peer struct {
	MAC MAC
	// Forwards says that its namespace may send packets on.
	Forwards bool
	// TakesTunnels says that the veth passes even a tunnel's large packets on whole.
	TakesTunnels bool
}

// PathToVTEP is the kernel's answer to a route lookup.
type PathToVTEP struct {
	// MTU is 0 unless the route has one, or ICMP has taught one.
	MTU    uint32
	Source netip.Addr
}

// OwnRulePriority is that of vtepd's rules.
const OwnRulePriority = 1084
