package model

import (
	"net/netip"
	"time"

	"github.com/vtepd/vtepd/internal/incremental"
)

// RowID is the UUID of a row in OVN's Southbound database.
type RowID string

// LogicalPort is the name of a port of one of OVN's switches or routers.
type LogicalPort string

// TunnelKey numbers one of OVN's datapaths, or a port within it.
type TunnelKey uint32

// OVNSettings say how ovn-controller reaches the Southbound database.
type OVNSettings struct {
	// Remote is ovn-remote, as it is written.
	Remote, Chassis string
	// Probe is 0 for the default.
	Probe time.Duration
	TLS   TLSFiles
}

// TLSFiles are paths of PEM files.
type TLSFiles struct{ PrivateKey, Certificate, CACert string }

// Southbound is the part of that database that concerns this chassis.
type Southbound struct {
	Chassis incremental.Table[struct{}, Chassis]
	// Datapaths holds only those of which all rows have arrived.
	Datapaths incremental.Table[RowID, Datapath]
	// Groups list the datapaths that share some flows.
	Groups           incremental.Table[RowID, List[RowID]]
	Flows            incremental.Table[RowID, LogicalFlow]
	Bindings         incremental.Table[RowID, Binding]
	FDB              incremental.Table[RowID, LearnedMAC]
	MACBindings      incremental.Table[RowID, MACBinding]
	LearnedRoutes    incremental.Table[RowID, ExchangedRoute]
	AdvertisedRoutes incremental.Table[RowID, ExchangedRoute]
	AdvertisedMACs   incremental.Table[RowID, AdvertisedMAC]
}

// Settle ends a round of changes.
func (s *Southbound) Settle() {
	incremental.Settle(&s.Chassis, &s.Datapaths, &s.Groups, &s.Flows, &s.Bindings, &s.FDB, &s.MACBindings,
		&s.LearnedRoutes, &s.AdvertisedRoutes, &s.AdvertisedMACs)
}

// Clear removes all rows.
func (s *Southbound) Clear() {
	s.Chassis.Replace(nil)
	s.Datapaths.Replace(nil)
	s.Groups.Replace(nil)
	s.Flows.Replace(nil)
	s.Bindings.Replace(nil)
	s.FDB.Replace(nil)
	s.MACBindings.Replace(nil)
	s.LearnedRoutes.Replace(nil)
	s.AdvertisedRoutes.Replace(nil)
	s.AdvertisedMACs.Replace(nil)
}

// Chassis holds this host's row, and what all chassis share.
type Chassis struct {
	Name string
	// Registered says that ovn-controller has made the row.
	Registered bool
	// LocalIPs is the copy of ovn-evpn-local-ip that ovn-controller goes by.
	LocalIPs string
	Northd   string
	// These count the flows that every plain switch and router has. Both are 0 for an unknown northd.
	SwitchDefaults, RouterDefaults int
	// MonitorMAC takes the replies to health checks, on every switch.
	MonitorMAC MAC
}

// Datapath is a logical switch or router.
type Datapath struct {
	Name     string
	Key      TunnelKey
	IsRouter bool
	// Ageing is that of a switch's learned MACs, or of a router's neighbours. 0 is never.
	Ageing time.Duration

	// These are a switch's. Without EVPN they are zero.
	VNI                   VNI
	SVI                   string
	Vxlans                List[string]
	PrefersLocalNeighbors bool

	// VRF is the table in which a router exchanges routes.
	VRF TableID
}

// BindingType is a kind of logical port.
type BindingType string

// The types that the fast path passes.
const (
	BindingVIF   BindingType = ""
	BindingPatch BindingType = "patch"
	// BindingGateway is a patch port that is on one chassis.
	BindingGateway BindingType = "l3gateway"
)

// Binding is a logical port.
type Binding struct {
	Name     LogicalPort
	Type     BindingType
	Datapath RowID
	Key      TunnelKey
	// Here says that it is bound to this chassis, and Leaving that another one is asked to take it.
	Here, Leaving, Up bool
	// Peer is a patch port's other end. StandsFor is the port that a chassisredirect port ties to a chassis.
	Peer, StandsFor LogicalPort
	// Addresses and Security are as they are written.
	Addresses, Security List[string]
	// Options are only the keys.
	Options        List[string]
	IfaceIDVersion string

	HasParent, Mirrored, Migrating bool
}

// LearnedMAC is one that a switch has heard at a port.
type LearnedMAC struct {
	Datapath, Port TunnelKey
	MAC            MAC
}

// BindingRank orders a router's entries for one address.
type BindingRank uint8

// The ranks, from the lowest.
const (
	RankStatic BindingRank = iota + 1
	RankLearned
	RankOverriding
)

// MACBinding is a router port's neighbour.
type MACBinding struct {
	Datapath RowID
	Port     LogicalPort
	IP       netip.Addr
	MAC      MAC
	Rank     BindingRank
}

// ExchangedRoute is one that a router has learned, or advertises.
type ExchangedRoute struct {
	Datapath, Port, TrackedPort RowID
	Prefix                      netip.Prefix
	Nexthop                     netip.Addr
}

// AdvertisedMAC is an address that an EVPN switch advertises.
type AdvertisedMAC struct {
	Datapath, Port RowID
	IP             netip.Addr
	MAC            MAC
}
