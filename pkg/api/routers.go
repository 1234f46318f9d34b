package api

import "net/netip"

// AdvertisedRoute is a prefix that a router puts in its table, for a routing daemon to
// announce. It begins with the columns of OVN's Advertised_Route.
type AdvertisedRoute struct {
	// Datapath is the router.
	Datapath    string       `json:"datapath"`
	LogicalPort string       `json:"logical_port"`
	IPPrefix    netip.Prefix `json:"ip_prefix"`
	TrackedPort string       `json:"tracked_port,omitempty"`
	// Source is a value of `redistribute`. OVN does not tell it.
	Source string `json:"source"`
	Table  uint32 `json:"table"`
	Metric uint32 `json:"metric,omitempty"`
	// State is "advertised", "pending", "elsewhere" if only the tracked port's host advertises it,
	// or "blocked" if another program's route has its place.
	State string `json:"state"`
}

// LearnedRoute is one next hop of a route that a router has learned. It begins with the
// columns of OVN's Learned_Route.
type LearnedRoute struct {
	Datapath string `json:"datapath"`
	// LogicalPort is absent if no port leads to the next hop.
	LogicalPort string       `json:"logical_port,omitempty"`
	IPPrefix    netip.Prefix `json:"ip_prefix"`
	Nexthop     netip.Addr   `json:"nexthop"`
	Table       uint32       `json:"table"`
	// Device is the kernel route's. It is absent for a route from a neighbouring router, and beside OVN.
	Device string `json:"device,omitempty"`
	Metric uint32 `json:"metric"`
	Weight uint16 `json:"weight"`
	// State is "used", "backup" behind a lower metric, "overridden" by a declared route, or "unusable".
	State string `json:"state"`
}

// RouterVRF is a routing table that vtepd forwards by.
type RouterVRF struct {
	// Datapath is the declared router, or OVN's, if it is one's.
	Datapath string `json:"datapath,omitempty"`
	VRF
	L3VNI uint32 `json:"l3vni,omitempty"`
	// State is "maintained" by vtepd, "found", "missing", "table only" on a kernel without VRFs, or
	// "none" if the router needs no VRF.
	State      string `json:"state"`
	Advertised int    `json:"advertised"`
	// Routes counts those that it forwards by.
	Routes int `json:"routes"`
}

// PreviewRouter is a declared router.
type PreviewRouter struct {
	Name string `json:"name"`
	VRF
	L3VNI uint32 `json:"l3vni,omitempty"`
	Ports int    `json:"ports"`
}

// PreviewRoute is a prefix that a router would advertise.
type PreviewRoute struct {
	Datapath    string       `json:"datapath"`
	LogicalPort string       `json:"logical_port"`
	IPPrefix    netip.Prefix `json:"ip_prefix"`
	TrackedPort string       `json:"tracked_port,omitempty"`
	Source      string       `json:"source"`
}
