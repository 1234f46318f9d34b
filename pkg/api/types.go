// Package api is the client of a running agent's API, which is JSON over HTTP on a Unix socket.
// Its types are also what `vtepd ... -o json` prints. Fields may be added, and none is removed.
package api

import (
	"net/netip"
	"time"
)

// Reason names why a packet or an object is left to the fallback, or how a packet was forwarded.
// On an object, the empty reason means that it is accelerated.
type Reason string

// MAC is an Ethernet address, in lower case with colons.
type MAC string

// Decline says why an object is not accelerated.
type Decline struct {
	Reason Reason `json:"reason,omitempty"`
	// Detail names the device or setting at fault.
	Detail string `json:"detail,omitempty"`
}

// Text joins the two for people. It is not String, which the rows that embed a Decline would inherit.
func (d Decline) Text() string {
	if d.Detail == "" {
		return string(d.Reason)
	}
	return string(d.Reason) + " (" + d.Detail + ")"
}

// AllTraffic is the Traffic of a policy that leaves nothing to the fast path.
const AllTraffic = "all"

// Guard is a policy of the host that leaves part of an object's traffic to the fallback.
type Guard struct {
	// Traffic names that part for people, such as "routed IPv4".
	Traffic string `json:"traffic"`
	Decline
	// Remedy is the flag that would let the fast path skip the policy, if there is one.
	Remedy string `json:"remedy,omitempty"`
}

// Switch names a broadcast domain.
type Switch struct {
	// VNI is 0 for a switch without a tunnel.
	VNI    uint32 `json:"vni"`
	Bridge string `json:"bridge"`
	VLAN   uint16 `json:"vlan,omitempty"`
	// SwitchName is that of a declared switch, or of one of OVN's.
	SwitchName string `json:"switch,omitempty"`
}

// Status is the agent's state at a glance.
type Status struct {
	Instance string    `json:"instance"`
	Version  string    `json:"version"`
	PID      int       `json:"pid"`
	Started  time.Time `json:"started"`
	// Ready says that the agent is attached and in sync. Problem says why it is not.
	Ready   bool   `json:"ready"`
	Problem string `json:"problem,omitempty"`
	// Leased says that the programs may forward now.
	Leased   bool       `json:"leased"`
	VNIs     int        `json:"vnis"`
	Devices  []Device   `json:"devices"`
	Declined []Declined `json:"declined"`
	FullMaps []FullMap  `json:"full_maps"`
	Maps     []MapFill  `json:"maps"`
	Packets  Totals     `json:"packets"`
	// TopFallbacks are the three reasons that have declined the most packets.
	TopFallbacks []Counter `json:"top_fallbacks"`
	// Recent says the same of about the last minute.
	Recent Recent `json:"recent"`
	// Resyncs counts readings of whole kernel tables, and Overruns losses of netlink events.
	Resyncs  uint64 `json:"resyncs"`
	Overruns uint64 `json:"overruns"`
	// Lapses counts the leases that ran out while the agent was running.
	Lapses uint64 `json:"lapses"`

	// Paused says that `vtepd pause` has switched the fast path off.
	Paused   bool     `json:"paused,omitempty"`
	Settings Settings `json:"settings"`

	// FastPathOff says that the agent was started with --fast-path=off.
	FastPathOff bool `json:"fast_path_off,omitempty"`
	// Fallback is "linux", "ovs-kernel", "ovs-userspace" or "ovn", or "ovs" until the bridge is known.
	Fallback string `json:"fallback"`
	// These are absent where they do not apply.
	Config *ConfigStatus `json:"config,omitempty"`
	OVS    *OVSStatus    `json:"ovs,omitempty"`
	OVN    *OVNStatus    `json:"ovn,omitempty"`
}

// OVNStatus is the agent's view of a chassis.
type OVNStatus struct {
	Chassis string `json:"chassis"`
	// Southbound is the server that it reads. It is absent while there is none.
	Southbound string `json:"southbound,omitempty"`
	// Northd is northd_internal_version.
	Northd string `json:"northd"`
	// Datapaths counts the switches and routers that it follows.
	Datapaths int      `json:"datapaths"`
	Warnings  []string `json:"warnings"`
}

// Recent is the traffic of the last so many seconds.
type Recent struct {
	Seconds float64 `json:"seconds"`
	Totals
	TopFallbacks []Counter `json:"top_fallbacks"`
}

// Settings are those flags of `vtepd run` that bear on what is accelerated. The paths are absolute.
type Settings struct {
	Config       string `json:"config,omitempty"`
	OVSRunDir    string `json:"ovs_rundir"`
	SkipFirewall string `json:"skip_firewall"`
	UplinkHook   string `json:"uplink_hook"`
	PortHook     string `json:"port_hook"`

	OVN            bool   `json:"ovn,omitempty"`
	OVNChassis     string `json:"ovn_chassis,omitempty"`
	OVNPrivateKey  string `json:"ovn_private_key,omitempty"`
	OVNCertificate string `json:"ovn_certificate,omitempty"`
	OVNCACert      string `json:"ovn_ca_cert,omitempty"`
}

// MapFill says how full a map is. Missing entries did not fit.
type MapFill struct {
	Name     string `json:"name"`
	Entries  int    `json:"entries"`
	Capacity uint32 `json:"capacity"`
	Missing  int    `json:"missing"`
}

// Device is one that has a program, or should have.
type Device struct {
	Name    string `json:"name"`
	IfIndex uint32 `json:"ifindex"`
	// Role is "port" or "uplink".
	Role string `json:"role"`
	// Hook is "tc" or "xdp".
	Hook       string `json:"hook"`
	HookReason string `json:"hook_reason"`
	Error      string `json:"error,omitempty"`
}

// Declined is a port, uplink, VNI or gateway that is left to the fallback.
type Declined struct {
	Object string `json:"object"`
	Guard
}

// FullMap is a map that is too small. The traffic of its missing entries takes the fallback.
type FullMap struct {
	Name     string `json:"name"`
	Capacity uint32 `json:"capacity"`
	Missing  int    `json:"missing"`
}

// VNI is a broadcast domain with its tunnels and gateways.
type VNI struct {
	Switch
	Ports    int       `json:"ports"`
	Tunnels  []Tunnel  `json:"tunnels"`
	Gateways []Gateway `json:"gateways"`
	Decline
}

// Tunnel is a VNI's vxlan device.
type Tunnel struct {
	Device      string     `json:"device"`
	Local       netip.Addr `json:"local,omitzero"`
	UDPPort     uint16     `json:"udp_port"`
	VirtualVTEP netip.Addr `json:"virtual_vtep,omitzero"`
	Decline
	Guards []Guard `json:"guards,omitempty"`
}

// VRF names a routing table.
type VRF struct {
	// VRF is the VRF device's name, or "default".
	VRF   string `json:"vrf"`
	Table uint32 `json:"table"`
}

// Gateway is a router's interface on a VNI.
type Gateway struct {
	Device    string         `json:"device"`
	MAC       MAC            `json:"mac"`
	Addresses []netip.Prefix `json:"addresses"`
	// These two are set for an anycast gateway that OVS forwards for.
	VirtualMAC       MAC          `json:"virtual_mac,omitempty"`
	VirtualAddresses []netip.Addr `json:"virtual_addresses,omitempty"`
	VRF
	Decline
	Guards []Guard `json:"guards,omitempty"`
}

// Port is an uplink, or one VLAN of a workload's port.
type Port struct {
	Device
	// Switch is zero for an uplink.
	Switch
	Tagged bool `json:"tagged,omitempty"`
	Decline
	Guards []Guard `json:"guards,omitempty"`
}

// VTEP is a remote tunnel endpoint.
type VTEP struct {
	IP     netip.Addr     `json:"ip"`
	VNIs   []uint32       `json:"vnis"`
	MTU    uint16         `json:"mtu,omitempty"`
	Paths  []UnderlayPath `json:"paths"`
	Reason Reason         `json:"reason,omitempty"`
}

// UnderlayPath is one way to a VTEP.
type UnderlayPath struct {
	Device string `json:"device"`
	// NextMAC is empty until the next hop is resolved.
	NextMAC MAC `json:"next_mac,omitempty"`
}

// FDBEntry says where a MAC is.
type FDBEntry struct {
	Switch
	MAC MAC `json:"mac"`
	// Kind is "port", "vtep", "vtep_group", "tunnel", "gateway", "host" or "fallback".
	Kind   string       `json:"kind"`
	Port   string       `json:"port,omitempty"`
	VTEPs  []netip.Addr `json:"vteps,omitempty"`
	Reason Reason       `json:"reason,omitempty"`
}

// Neighbor is a resolved address.
type Neighbor struct {
	Switch
	Device string     `json:"device"`
	IP     netip.Addr `json:"ip"`
	MAC    MAC        `json:"mac"`
}

// Route is a prefix in a VRF.
type Route struct {
	VRF
	Prefix   netip.Prefix `json:"prefix"`
	Nexthops []Nexthop    `json:"nexthops"`
	Reason   Reason       `json:"reason,omitempty"`
}

// Nexthop is one way out for a route.
type Nexthop struct {
	// Via is absent where the destination is on the link.
	Via    netip.Addr `json:"via,omitzero"`
	Device string     `json:"device,omitempty"`
	VNI    uint32     `json:"vni,omitempty"`
	// Share is its part of the route's flows, from 0 to 1.
	Share  float64 `json:"share"`
	Reason Reason  `json:"reason,omitempty"`
}

// Totals count each packet once, by the path that it took.
type Totals struct {
	FastPath uint64 `json:"fast_path"`
	Fallback uint64 `json:"fallback"`
	// Other is the uplinks' traffic that is not VXLAN.
	Other uint64 `json:"other"`
}

// Share is the fast path's part of the overlay's packets, from 0 to 1.
func (t Totals) Share() float64 {
	return float64(t.FastPath) / float64(max(t.FastPath+t.Fallback, 1))
}

// Stats are the programs' counters. They continue across restarts, until `vtepd cleanup`.
type Stats struct {
	Totals
	Counters []Counter `json:"counters"`
}

// Counter counts one outcome at one hook. What XDP declines is counted again by TC.
type Counter struct {
	// Hook is empty in the counts of one VNI, which hold each packet once.
	Hook      string `json:"hook"`
	Reason    Reason `json:"reason"`
	Forwarded bool   `json:"forwarded"`
	Packets   uint64 `json:"packets"`
	Bytes     uint64 `json:"bytes"`
	Meaning   string `json:"meaning"`
}
