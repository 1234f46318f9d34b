package api

import (
	"net/netip"
	"time"
)

// ConfigStatus is the state of the agent's config file.
type ConfigStatus struct {
	Path string `json:"path"`
	// Loaded is when the running version was read.
	Loaded time.Time `json:"loaded"`
	// Errors say why the file on disk is not the running version.
	Errors []string `json:"errors"`
	// Warnings say what holds single switches and ports back.
	Warnings []string `json:"warnings"`
}

// OVSStatus is the state of vtepd's flows.
type OVSStatus struct {
	Bridge string `json:"bridge"`
	Flows  int    `json:"flows"`
	// Bundles counts the writes to the bridge since the agent started.
	Bundles uint64 `json:"bundles"`
}

// Binding is a remote VTEP that is known in a VNI.
type Binding struct {
	Switch
	VTEP    netip.Addr `json:"vtep"`
	Local   netip.Addr `json:"local,omitzero"`
	UDPPort uint16     `json:"udp_port"`
	// These two are set with OVS: the VTEP's number in the flows, and the tunnel port's.
	Key    uint32 `json:"key,omitempty"`
	OFPort uint16 `json:"ofport,omitempty"`
}

// FloodGroup is where a switch sends broadcast, multicast and unknown unicast frames.
type FloodGroup struct {
	Switch
	VTEPs []netip.Addr `json:"vteps"`
	Ports []string     `json:"ports"`
}

// AdvertisedMAC is an entry that vtepd or ovn-controller puts in the kernel, for FRR to announce as a type-2 route.
type AdvertisedMAC struct {
	Switch
	Port string `json:"port"`
	MAC  MAC    `json:"mac"`
	// IP is absent for a MAC alone.
	IP netip.Addr `json:"ip,omitzero"`
	// State is "advertised", "pending", or "moved" once another host has announced it since.
	// Beside OVN it is "elsewhere" for another chassis's port.
	State string `json:"state"`
}

// Flow is an OpenFlow flow on vtepd's bridge.
type Flow struct {
	// Owner is "vtepd", "learned" or "other".
	Owner string `json:"owner"`
	Table uint8  `json:"table"`
	// Stage names the table, if it is one of the pipeline's.
	Stage    string `json:"stage,omitempty"`
	Priority uint16 `json:"priority"`
	Cookie   string `json:"cookie"`
	Match    string `json:"match"`
	Actions  string `json:"actions"`
	Packets  uint64 `json:"packets"`
	Bytes    uint64 `json:"bytes"`
}

// Preview is what `vtepd check` prints: what a config file would do.
type Preview struct {
	// Fallback is "ovs" or "linux".
	Fallback   string                 `json:"fallback"`
	Switches   []PreviewSwitch        `json:"switches"`
	Devices    []PreviewDevice        `json:"devices"`
	Advertised []PreviewAdvertisement `json:"advertised"`
	Warnings   []string               `json:"warnings"`

	Routers          []PreviewRouter `json:"routers"`
	AdvertisedRoutes []PreviewRoute  `json:"advertised_routes"`
}

// PreviewSwitch is a declared switch.
type PreviewSwitch struct {
	Name string `json:"name"`
	VNI  uint32 `json:"vni,omitempty"`
	// Locals are its VTEP addresses, if the file has them.
	Locals []netip.Addr `json:"locals"`
	Ports  int          `json:"ports"`
}

// PreviewDevice is a device, or an OVS bridge or port.
type PreviewDevice struct {
	Name string `json:"name"`
	Kind string `json:"kind"`
	// Action is "create", "create if missing", "use", "attach if present" or "find by iface-id".
	Action string `json:"action"`
	Switch string `json:"switch,omitempty"`
}

// PreviewAdvertisement is what the host that has a port advertises for it.
type PreviewAdvertisement struct {
	VNI  uint32       `json:"vni"`
	Port string       `json:"port"`
	MAC  MAC          `json:"mac"`
	IPs  []netip.Addr `json:"ips"`
}
