package model

import (
	"cmp"
	"fmt"
	"math"
	"net/netip"
)

// Fallback is what forwards the packets that the fast path declines.
type Fallback uint8

// The fallbacks.
const (
	LinuxBridge Fallback = iota
	OVSKernel
	// OVSUserspace reads its ports through packet sockets, which come before TC.
	OVSUserspace
	// OVN is ovn-controller's flows, on the kernel's datapath.
	OVN
)

func (f Fallback) String() string {
	return [...]string{"linux", "ovs-kernel", "ovs-userspace", "ovn"}[f]
}

// OFPort is an OpenFlow port number. 0 is none.
type OFPort uint16

// Exit names a way out of a switch in OVS's flows: an OFPort, or a remote VTEP's tunnel key.
type Exit uint32

// RemoteExit is set in every tunnel key.
const RemoteExit Exit = 1 << 31

// IsRemote reports whether the exit is a tunnel key.
func (e Exit) IsRemote() bool { return e&RemoteExit != 0 }

const devicelessBit IfIndex = 1 << 31

// Deviceless stands in for the device of an OVS port that has none in this namespace.
func Deviceless(port OFPort) IfIndex { return devicelessBit | IfIndex(port) }

// IsDeviceless reports whether the index comes from Deviceless.
func (i IfIndex) IsDeviceless() bool { return i&devicelessBit != 0 }

// OVSSettings are those of the Open_vSwitch table.
type OVSSettings struct {
	// These two are ovn-evpn-local-ip and ovn-evpn-vxlan-ports, as they are written.
	LocalIPs, VxlanPorts string
	// PortMapping is dynamic-routing-port-mapping.
	PortMapping string
	// OVNBridge is the one that an ovn-controller is set to own, if any.
	OVNBridge string
	OVN       OVNSettings
	// SuggestsUserspace says that the host's bridges use that datapath, or that there is no other.
	SuggestsUserspace bool
}

// OVSBridge is a bridge in OVS's database.
type OVSBridge struct {
	Userspace bool
	// Secure says that it forwards nothing until it has flows.
	Secure bool
	// Policy is a sampler, a spanning tree, or a mirror of all ports.
	Policy Decline
	// Interfaces leaves out the bridge's own.
	Interfaces List[string]
}

// OVSInterface is an interface in OVS's database.
type OVSInterface struct {
	Bridge string
	// Number is 0 until ovs-vswitchd has opened it. Failure says why it could not.
	Number  OFPort
	Failure string
	// Type is empty for an ordinary network device.
	Type    string
	IfaceID string
	// Settings are zero unless it is a VXLAN port.
	Settings OVSPort
	// Added says that vtepd added it.
	Added    bool
	HasVLANs bool
	Policy   Decline
	// These are ovn-controller's: iface-id-ver, ovn-installed, and the mark of its EVPN tunnels.
	IfaceIDVersion          string
	Installed, IsEVPNTunnel bool
}

// OVSPort describes a port that vtepd adds to its bridge. The zero value is a workload's.
type OVSPort struct {
	// UDPPort makes it a flow-based VXLAN port.
	UDPPort   uint16
	Checksums bool
}

// TunnelPort is a flow-based VXLAN port.
type TunnelPort struct {
	UDPPort uint16
	Number  OFPort
}

// KernelDevice names the vxlan device that the kernel's datapath makes for it.
func (p TunnelPort) KernelDevice() string { return fmt.Sprint("vxlan_sys_", p.UDPPort) }

// Tunnel describes what the port does for a local address. The device is 0 if it has none.
func (p TunnelPort) Tunnel(local netip.Addr, device IfIndex, mac MAC) Tunnel {
	const ovsTTL = 64
	return Tunnel{
		Domain: TunnelDomain{Device: cmp.Or(device, Deviceless(p.Number))}, MAC: mac, MTU: math.MaxUint16, BridgeLearns: true, DeviceLearns: true,
		Encap: Encap{Local: local, UDPPort: p.UDPPort, TTL: ovsTTL, DF: DFSet, AcceptsZeroChecksum: true},
	}
}

// Rival declines for another VXLAN port, to which OVS may give some of the packets for a UDP port.
func Rival(name string, udpPort uint16) Decline {
	return Decline{Reason: ReasonOVSPolicy, Detail: fmt.Sprintf("%s: another VXLAN port on UDP port %d", name, udpPort)}
}

// AsPort returns the key of a workload's interface, and what holds it back. The device is 0 if it has none.
func (i OVSInterface) AsPort(name string, device IfIndex, link Link) (PortKey, Decline) {
	switch {
	case i.Type != "" || device == 0:
		return PortKey{Device: Deviceless(i.Number)}, Decline{Reason: ReasonUnsupportedDevice, Detail: name + ": an OVS port of type " + cmp.Or(i.Type, "system")}
	case !link.Running():
		return PortKey{Device: device}, Decline{Reason: ReasonLinkDown, Detail: name}
	}
	return PortKey{Device: device}, i.Policy
}

// ForeignFlow is another program's flow, in a place where it may take packets from vtepd's.
type ForeignFlow struct {
	// InPort is 0 if it may match the packets of any port.
	InPort OFPort
	Text   string
}
