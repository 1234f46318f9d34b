package config

import (
	"cmp"
	"net/netip"
	"slices"
	"time"
)

// The limits of a file's routers.
const (
	MaxRouters = 4096
	// MaxPaths is the most backends of a load balancer, and the most next hops of a prefix.
	MaxPaths = 256
)

// HostRouting holds what OVN keeps in the Open_vSwitch table.
type HostRouting struct {
	// PortMapping wins over external_ids:dynamic-routing-port-mapping.
	PortMapping []PortMapping `yaml:"port-mapping,omitempty"`
}

// Router runs on every host that has it in its file.
type Router struct {
	Name Name `yaml:"name" required:"true"`
	// DynamicRouting is nil for a router that exchanges no routes.
	DynamicRouting *RouterRouting `yaml:"dynamic-routing,omitempty"`
	Ports          []RouterPort   `yaml:"ports,omitempty"`
	StaticRoutes   []StaticRoute  `yaml:"static-routes,omitempty"`
	NAT            []NAT          `yaml:"nat,omitempty"`
	LoadBalancers  []LoadBalancer `yaml:"load-balancers,omitempty"`
	// VirtualMAC is that of its ports' virtual addresses.
	VirtualMAC MAC `yaml:"virtual-mac,omitempty"`
	// Loopback are addresses of this host's router that are on no port.
	Loopback []IP `yaml:"loopback,omitempty"`
}

// RouterRouting exchanges routes with a routing daemon, through a kernel table.
type RouterRouting struct {
	VRFID   VRFID      `yaml:"vrf-id,omitempty"`
	VRFName DeviceName `yaml:"vrf-name,omitempty"`
	L3VNI   VNI        `yaml:"l3vni,omitempty"`
	// L3VNIVLAN is the L3VNI's place on the single bridge.
	L3VNIVLAN       VLAN `yaml:"l3vni-vlan,omitempty"`
	V4PrefixNexthop IP   `yaml:"v4-prefix-nexthop,omitempty"`
	V6PrefixNexthop IP   `yaml:"v6-prefix-nexthop,omitempty"`

	// These are the defaults of the ports.
	MaintainVRF           bool          `yaml:"maintain-vrf,omitempty"`
	Redistribute          []RouteSource `yaml:"redistribute,omitempty"`
	RedistributeLocalOnly bool          `yaml:"redistribute-local-only,omitempty"`
	NoLearning            bool          `yaml:"no-learning,omitempty"`
}

// RouterPort joins a router to a switch, to another router's port, or to an interface.
type RouterPort struct {
	Name      Name       `yaml:"name" required:"true"`
	Switch    Name       `yaml:"switch,omitempty"`
	Peer      Name       `yaml:"peer,omitempty"`
	Interface DeviceName `yaml:"interface,omitempty"`
	MAC       MAC        `yaml:"mac" required:"true"`
	Networks  []Network  `yaml:"networks,omitempty"`
	MTU       MTU        `yaml:"mtu,omitempty"`
	// The hosts of an anycast gateway share these: either addresses beside their own networks, or
	// networks in place of their own.
	VirtualRouterAddresses []IP      `yaml:"virtual-router-address,omitempty"`
	AddressVirtual         []Network `yaml:"address-virtual,omitempty"`
	// External makes source NAT apply on a port that does not plainly lead outside.
	External       bool        `yaml:"external,omitempty"`
	DynamicRouting PortRouting `yaml:"dynamic-routing,omitempty"`

	RoutingProtocols []RoutingProtocol `yaml:"routing-protocols,omitempty"`
	// RoutingProtocolRedirect is a port of the switch. If the file has no such port, it adds one.
	RoutingProtocolRedirect Name                 `yaml:"routing-protocol-redirect,omitempty"`
	IPv6RAConfigs           RouterAdvertisements `yaml:"ipv6-ra-configs,omitempty"`
}

// PortRouting overrides the router's settings where it is not nil.
type PortRouting struct {
	MaintainVRF           *bool          `yaml:"maintain-vrf,omitempty"`
	Redistribute          *[]RouteSource `yaml:"redistribute,omitempty"`
	RedistributeLocalOnly *bool          `yaml:"redistribute-local-only,omitempty"`
	NoLearning            *bool          `yaml:"no-learning,omitempty"`
	PortName              Name           `yaml:"port-name,omitempty"`
}

// RouterAdvertisements are IPv6's.
type RouterAdvertisements struct {
	SendPeriodic bool        `yaml:"send-periodic,omitempty"`
	MinInterval  RAInterval  `yaml:"min-interval,omitempty"`
	MaxInterval  RAInterval  `yaml:"max-interval,omitempty"`
	AddressMode  AddressMode `yaml:"address-mode,omitempty"`
}

// StaticRoute is one path to a prefix. Several for one prefix share its traffic.
type StaticRoute struct {
	Prefix  Prefix  `yaml:"prefix" required:"true"`
	Nexthop Nexthop `yaml:"nexthop" required:"true"`
	// OutputPort is needed if no port's network has the next hop.
	OutputPort Name `yaml:"output-port,omitempty"`
}

// NAT translates between an outside address and inside ones.
type NAT struct {
	Type       NATType `yaml:"type" required:"true"`
	ExternalIP IP      `yaml:"external-ip" required:"true"`
	LogicalIP  Prefix  `yaml:"logical-ip" required:"true"`
	// LogicalPort is the tracked port. By default it is the one that has the logical address.
	LogicalPort Name `yaml:"logical-port,omitempty"`
}

// LoadBalancer shares the connections to a VIP among backends.
type LoadBalancer struct {
	Name     Name       `yaml:"name" required:"true"`
	VIP      Endpoint   `yaml:"vip" required:"true"`
	Protocol Protocol   `yaml:"protocol,omitempty"`
	Backends []Endpoint `yaml:"backends,omitempty"`
}

// Intervals returns the least and the most time between two advertisements.
func (a RouterAdvertisements) Intervals() (least, most time.Duration) {
	const usualMost = 600
	most = time.Duration(cmp.Or(a.MaxInterval, usualMost)) * time.Second
	return cmp.Or(time.Duration(a.MinInterval)*time.Second, most/3), most
}

// L3Switch describes the router's L3VNI as the switch that it is to FRR.
func (r *Router) L3Switch() (Switch, bool) {
	if r.DynamicRouting == nil || r.DynamicRouting.L3VNI == 0 {
		return Switch{}, false
	}
	return Switch{Name: r.Name, VLAN: r.DynamicRouting.L3VNIVLAN, DynamicRouting: SwitchRouting{VNI: r.DynamicRouting.L3VNI}}, true
}

// IsVirtual reports whether the port is an anycast gateway.
func (p *RouterPort) IsVirtual() bool { return len(p.VirtualRouterAddresses)+len(p.AddressVirtual) > 0 }

// Subnets are the port's networks, whether real or virtual.
func (p *RouterPort) Subnets() []Network {
	if len(p.AddressVirtual) > 0 {
		return p.AddressVirtual
	}
	return p.Networks
}

// Reaches reports whether an address is on one of the port's networks.
func (p *RouterPort) Reaches(addr netip.Addr) bool {
	return slices.ContainsFunc(p.Subnets(), func(n Network) bool { return n.Contains(addr) })
}

// Uses reports whether a static route can leave by the port.
func (s *StaticRoute) Uses(port *RouterPort) bool {
	return port.Name == s.OutputPort || s.OutputPort == "" && !s.Nexthop.isLinkLocal6() && port.Reaches(s.Nexthop.Addr)
}

// L3PortName is that of the port which the router has on its L3VNI.
func (r *Router) L3PortName() Name { return r.Name + "-l3vni" }
