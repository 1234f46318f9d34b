package model

import (
	"net/netip"
	"slices"
	"time"
)

// RouterPortKey names a router's port in the maps and the flows. A declared one has 24 bits, and OVN's 30.
type RouterPortKey uint32

const routerPortBits = devicelessBit | devicelessBit>>1

// Device stands in for the port in a route's hops.
func (k RouterPortKey) Device() IfIndex { return routerPortBits | IfIndex(k) }

// RouterPort is the inverse of RouterPortKey.Device. It is 0 for any other device.
func (i IfIndex) RouterPort() RouterPortKey {
	if i&routerPortBits != routerPortBits {
		return 0
	}
	return RouterPortKey(i &^ routerPortBits)
}

// TrackedMAC is the source of the frames that a port sends to another host for a connection in
// this host's conntrack. That host then sends the replies back here.
func (k RouterPortKey) TrackedMAC() MAC {
	return MAC{0x06, 'v', 't', byte(k >> 16), byte(k >> 8), byte(k)}
}

// ResponseMAC is the destination of the frames that the responder's veth brings for a port.
func (k RouterPortKey) ResponseMAC() MAC { return MAC{2, byte(k >> 16), byte(k >> 8), byte(k)} }

// RouterPort joins a router that OVS forwards for to a switch.
type RouterPort struct {
	Key    RouterPortKey
	Name   string
	Router TableID
	VNI    VNI
	MAC    MAC
	MTU    uint32
	// Networks begin with the link-local address.
	Networks List[netip.Prefix]
	// Proxies are the NAT addresses and VIPs on its networks.
	Proxies List[netip.Addr]
	// Sources are those of its pings and ICMP errors: its own, or else others of the router's.
	Sources PerFamily[netip.Addr]
	// External says that source NAT applies to what leaves by it.
	External bool
	// Zones are zero unless the router translates.
	Zones    Zones
	Redirect Redirect
	Virtual  Virtual
	// OfOVN says that its source tells which MAC leads to it, and that it has neighbours of its own.
	OfOVN   bool
	Decline Decline
}

// Virtual makes a port one of several that act as one gateway. The port's own MAC is then this host's
// alone. The zero value is an ordinary port's.
type Virtual struct {
	MAC MAC
	// Addresses begin with the link-local one.
	Addresses List[netip.Addr]
	// Alone says that the port's networks are those addresses, and that it has no real one.
	Alone bool
	// HasVTEP says that the gateways share a VTEP address too.
	HasVTEP bool
}

// Exists reports whether the port is an anycast gateway.
func (v Virtual) Exists() bool { return v.MAC != MAC{} }

// Asker is the MAC that the port resolves neighbours from.
func (p RouterPort) Asker() MAC {
	if p.Virtual.Alone {
		return p.Virtual.MAC
	}
	return p.MAC
}

// Subnet names the table of its neighbours.
func (p RouterPort) Subnet() Subnet {
	if p.OfOVN {
		return Subnet{VNI: p.VNI, Macvlan: p.Key.Device()}
	}
	return Subnet{VNI: p.VNI}
}

// LinkLocal returns the port's IPv6 link-local address.
func (p RouterPort) LinkLocal() netip.Addr {
	for network := range p.Networks.All() {
		return network.Addr()
	}
	return netip.Addr{}
}

// SharesConnections reports whether the workloads of its connections may be on other hosts.
func (p RouterPort) SharesConnections() bool {
	return p.Zones != Zones{} && !p.External && !p.VNI.IsLocal()
}

// Zones are a router's in conntrack. A connection can have one translation in each.
type Zones struct{ Source, Destination uint16 }

// Redirect sends a router port's routing protocols to a daemon. Port is 0 while there is none.
type Redirect struct {
	Port     OFPort
	BGP, BFD bool
}

// Translator is a router's NAT rules and load balancers.
type Translator struct {
	Router   TableID
	Zones    Zones
	Sources  List[SourceNAT]
	Services List[Service]
	// Inner are the router's own networks, to which source NAT does not apply.
	Inner List[netip.Prefix]
}

// SourceNAT hides some addresses behind another.
type SourceNAT struct {
	Inside  netip.Prefix
	Outside netip.Addr
}

// Service translates the destination of new connections: a load balancer, or destination NAT.
type Service struct {
	// Protocol and the ports are 0 for all traffic to the address.
	Protocol uint8
	Front    netip.AddrPort
	Backends List[netip.AddrPort]
}

// Inside lists the addresses whose traffic through an external port needs conntrack.
func (t Translator) Inside() (prefixes []netip.Prefix) {
	for nat := range t.Sources.All() {
		prefixes = append(prefixes, nat.Inside)
	}
	for service := range t.Services.All() {
		for backend := range service.Backends.All() {
			if service.Protocol == 0 {
				prefixes = append(prefixes, HostPrefix(backend.Addr()))
			}
		}
	}
	return prefixes
}

// Outside lists the addresses that it answers for, each once.
func (t Translator) Outside() (addresses []netip.Addr) {
	for nat := range t.Sources.All() {
		addresses = append(addresses, nat.Outside)
	}
	for service := range t.Services.All() {
		addresses = append(addresses, service.Front.Addr())
	}
	slices.SortFunc(addresses, netip.Addr.Compare)
	return slices.Compact(addresses)
}

// HostPrefix holds one address.
func HostPrefix(addr netip.Addr) netip.Prefix { return netip.PrefixFrom(addr, addr.BitLen()) }

// RouterRoute is what a router that OVS forwards for does with the packets to a prefix.
type RouterRoute struct {
	// Hops name router ports.
	Hops List[Hop]
	// Reason is set if there are no hops.
	Reason Reason
}

// Announcement is what a port says by the clock: its IPv6 router advertisement, unless the intervals are
// zero, and its virtual addresses.
type Announcement struct {
	// Responder is the device to send it on.
	Responder IfIndex
	MAC       MAC
	MTU       uint32
	Networks  List[netip.Prefix]
	// These two are the flags that point hosts to DHCPv6.
	Managed, OtherConfig     bool
	MinInterval, MaxInterval time.Duration
	Virtual                  List[netip.Addr]
}
