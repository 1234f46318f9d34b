// Package config is the file format of `vtepd run --config`. Keys under dynamic-routing are OVN's
// options without their prefix. schema.json describes the same format to editors.
package config

import (
	"cmp"
	"slices"
	"time"
)

// Version is the newest version of the format.
const Version = 1

// Config describes a host's networks. The same file can serve every host.
type Config struct {
	Version  FormatVersion `yaml:"version" required:"true"`
	Fallback Fallback      `yaml:"fallback,omitempty"`
	EVPN     EVPN          `yaml:"evpn,omitempty"`
	OVS      OVS           `yaml:"ovs,omitempty"`
	Switches []Switch      `yaml:"switches,omitempty"`

	DynamicRouting HostRouting `yaml:"dynamic-routing,omitempty"`
	Routers        []Router    `yaml:"routers,omitempty"`
}

// EVPN holds the settings of the tunnels.
type EVPN struct {
	// With OVS, these two are read from its database when absent.
	LocalIPs   LocalIPs  `yaml:"local-ip,omitempty"`
	VxlanPorts []UDPPort `yaml:"vxlan-ports,omitempty"`
	// AssignLocalIP puts the local addresses on the loopback device.
	AssignLocalIP bool `yaml:"assign-local-ip,omitempty"`
	// VirtualVTEP is the address that the hosts with anycast gateways share, in each family.
	VirtualVTEP []IP `yaml:"virtual-vtep,omitempty"`
	// SingleDevice makes one VLAN-aware bridge and one vxlan device, in place of a pair for each VNI.
	SingleDevice bool `yaml:"single-device,omitempty"`
	// MTU is that of the vxlan devices that vtepd makes.
	MTU MTU `yaml:"mtu,omitempty"`
}

// OVS names the bridge that holds the fallback's flows.
type OVS struct {
	Bridge DeviceName `yaml:"bridge,omitempty"`
	// Datapath applies if vtepd makes the bridge.
	Datapath Datapath `yaml:"datapath,omitempty"`
}

// Switch is a broadcast domain.
type Switch struct {
	Name Name `yaml:"name" required:"true"`
	// VLAN is its place on the single bridge.
	VLAN            VLAN             `yaml:"vlan,omitempty"`
	FDBAgeThreshold *Seconds         `yaml:"fdb-age-threshold,omitempty"`
	DynamicRouting  SwitchRouting    `yaml:"dynamic-routing,omitempty"`
	Ports           []Port           `yaml:"ports,omitempty"`
	StaticFDB       []StaticMAC      `yaml:"static-fdb,omitempty"`
	StaticNeighbors []StaticNeighbor `yaml:"static-neighbors,omitempty"`
	// FloodList names VTEPs that EVPN does not. The host's own addresses are skipped.
	FloodList []IP `yaml:"flood-list,omitempty"`
}

// SwitchRouting extends a switch over EVPN. Devices that it names are used as they are found, and
// vtepd makes the others.
type SwitchRouting struct {
	VNI             VNI              `yaml:"vni,omitempty" required:"true"`
	BridgeIfname    DeviceName       `yaml:"bridge-ifname,omitempty"`
	VxlanIfnames    []DeviceName     `yaml:"vxlan-ifname,omitempty"`
	AdvertiseIfname DeviceName       `yaml:"advertise-ifname,omitempty"`
	Redistribute    []Redistribution `yaml:"redistribute,omitempty"`
	FDBPreferLocal  bool             `yaml:"fdb-prefer-local,omitempty"`
	ARPPreferLocal  bool             `yaml:"arp-prefer-local,omitempty"`
}

// Port is a workload's place on a switch. It is local to the host that has its interface.
type Port struct {
	Name      Name       `yaml:"name" required:"true"`
	Interface DeviceName `yaml:"interface,omitempty"`
	MAC       MAC        `yaml:"mac,omitempty"`
	IPs       []IP       `yaml:"ips,omitempty"`
	// VirtualParents make it a port without an interface: its addresses are with the parent that
	// last claimed them by ARP or ND.
	VirtualParents []Name `yaml:"virtual-parents,omitempty"`
	// OVSIfaceID makes the interface an internal port of br-int, on the hosts that have that bridge.
	OVSIfaceID Name `yaml:"ovs-iface-id,omitempty"`
}

// IsVirtual reports whether the port has parents in place of an interface.
func (p *Port) IsVirtual() bool { return len(p.VirtualParents) > 0 }

// StaticMAC places a MAC at one of the switch's ports, or behind a VTEP.
type StaticMAC struct {
	MAC  MAC  `yaml:"mac" required:"true"`
	Port Name `yaml:"port,omitempty"`
	VTEP IP   `yaml:"vtep,omitempty"`
}

// StaticNeighbor gives an address its MAC.
type StaticNeighbor struct {
	IP  IP  `yaml:"ip" required:"true"`
	MAC MAC `yaml:"mac" required:"true"`
}

// What applies where a file is silent.
const (
	DefaultBridge  DeviceName = "br-int"
	DefaultUDPPort UDPPort    = 4789
	DefaultMTU     MTU        = 1500
	DefaultAgeing             = 5 * time.Minute
)

// TablePort is the UDP port of the vxlan devices that only hold FRR's tables, since OVS needs the
// real one. It is above the range of ephemeral ports.
const TablePort UDPPort = 64789

// UsesOVS reports whether OVS is the fallback, as it is by default.
func (c *Config) UsesOVS() bool { return c.Fallback != FallbackLinux }

// BridgeName is that of the OVS bridge.
func (o OVS) BridgeName() DeviceName { return cmp.Or(o.Bridge, DefaultBridge) }

// Ageing is how long a silent MAC stays learned. 0 is for ever.
func (s *Switch) Ageing() time.Duration {
	if s.FDBAgeThreshold == nil {
		return DefaultAgeing
	}
	return time.Duration(*s.FDBAgeThreshold) * time.Second
}

// OnSingleBridge reports whether the switch is a VLAN of the single bridge, and which.
func (c *Config) OnSingleBridge(s *Switch) (VLAN, bool) {
	routing := &s.DynamicRouting
	if !c.EVPN.SingleDevice || routing.VNI == 0 || routing.BridgeIfname != "" {
		return 0, false
	}
	return cmp.Or(s.VLAN, VLAN((routing.VNI-1)%maxVLAN+1)), true
}

// Redistributes reports whether the switch advertises something.
func (r *SwitchRouting) Redistributes(what Redistribution) bool {
	return slices.Contains(r.Redistribute, what)
}

// DeviceName is the port's interface, or else its name if that can be a device's.
func (p *Port) DeviceName() DeviceName {
	name := p.Interface
	if name == "" {
		// It stays empty otherwise.
		_ = name.UnmarshalText([]byte(p.Name))
	}
	return name
}
