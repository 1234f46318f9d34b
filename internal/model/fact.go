package model

import "net/netip"

// LogicalFlow is what one of OVN's flows means to the fast path.
type LogicalFlow struct {
	// Owner is a datapath, or a group of them.
	Owner RowID
	Facts List[Fact]
}

// FactKind says which of a fact's fields are set.
type FactKind uint8

// The kinds.
const (
	// FactDefault says that flow Number of those that every plain datapath has is there.
	FactDefault FactKind = iota + 1
	// FactObstacle declines a Port, the frames to a MAC, the packets to a Prefix, or without those the datapath.
	FactObstacle

	// FactDelivery sends a switch's frames for a MAC to a Port.
	FactDelivery
	// FactLearning has a switch learn the MACs at a Port.
	FactLearning
	// FactPrefersLocal puts the MACs that a switch has learned before EVPN's.
	FactPrefersLocal

	// FactAdmission lets the frames to a MAC into a router at a Port, and FactOutput lets packets out there.
	FactAdmission
	FactOutput
	// FactRedirect sends a Port's packets out on the chassis that meets When.
	FactRedirect
	// FactOwnAddress says that a router forwards nothing to a Prefix, or from it.
	FactOwnAddress
	// FactRoute leads a Prefix out of a Port, or to the paths of group Number, or without those nowhere.
	FactRoute
	// FactPath is one of those of group Number.
	FactPath
	// FactNeighbor gives the MAC of Via at a Port.
	FactNeighbor
)

// Fact is one thing that a logical flow says.
type Fact struct {
	Kind     FactKind
	MAC      MAC
	Number   uint16
	Priority uint16
	Port     LogicalPort
	Prefix   netip.Prefix
	// Via is invalid where a route's destinations are on the link.
	Via     netip.Addr
	When    Residence
	Decline Decline
}

// Residence limits a flow to the chassis that has a port, or to the others. The zero value holds everywhere.
type Residence struct {
	Port      LogicalPort
	Elsewhere bool
}
