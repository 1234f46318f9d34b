package cluster

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"go4.org/netipx"
	"k8s.io/apimachinery/pkg/util/validation"

	"github.com/vtepd/vtepd/internal/kube/ovn"
	"github.com/vtepd/vtepd/pkg/config"
)

const (
	defaultMTU = 1400
	// staticSuffix names a network's second attachment, for workloads that bring their own addresses.
	staticSuffix = "-static"
)

// Network is an object that has been checked.
type Network struct {
	*ovn.ClusterUserDefinedNetwork
	VTEP          string
	MTU           config.MTU
	MACVRF, IPVRF VRF
	Subnets       []Subnet
}

// VRF is zero if the network lacks it.
type VRF struct {
	VNI    config.VNI
	VLAN   config.VLAN
	target routeTarget
}

// Subnet is a network's in one family.
type Subnet struct {
	netip.Prefix
	// HostBits is the length of each node's part.
	HostBits int
	// Gateway is invalid in Layer3, where each node has its own, and if there is none.
	Gateway netip.Addr
	// open are the addresses that pods may be given.
	open *netipx.IPSet
}

func evpnOf(spec *ovn.Network) *ovn.EVPN { return cmp.Or(spec.EVPN, spec.EVPNConfiguration) }

// ParseNetwork repeats the API server's checks, for objects that come from a file.
func ParseNetwork(object *ovn.ClusterUserDefinedNetwork) (*Network, error) {
	spec, n := &object.Spec.Network, &Network{ClusterUserDefinedNetwork: object}
	if len(validation.IsDNS1123Label(object.Name+staticSuffix)) > 0 || strings.HasSuffix(object.Name, staticSuffix) {
		return nil, errors.New("want a name of up to 56 small letters, digits and dashes that does not end in " + staticSuffix)
	}
	if err := n.parseEVPN(spec); err != nil {
		return nil, err
	}
	var common ovn.Common
	var err error
	switch {
	case spec.Topology == ovn.Layer2 && spec.Layer2 != nil && spec.Layer3 == nil:
		common, err = spec.Layer2.Common, n.parseLayer2(spec.Layer2)
	case spec.Topology == ovn.Layer3 && spec.Layer3 != nil && spec.Layer2 == nil:
		common, err = spec.Layer3.Common, n.parseLayer3(spec.Layer3)
	default:
		return nil, errors.New("want layer2 or layer3, as topology says")
	}
	switch {
	case err != nil:
		return nil, err
	case common.Role != "Primary":
		return nil, errors.New("role: want Primary")
	case len(n.Subnets) == 0 || len(n.Subnets) > 2 || len(n.Subnets) == 2 && n.Subnets[0].Addr().Is4() == n.Subnets[1].Addr().Is4():
		return nil, errors.New("subnets: want one, or one of each family")
	}
	return n, n.MTU.UnmarshalText(fmt.Append(nil, cmp.Or(common.MTU, defaultMTU)))
}

func (n *Network) parseEVPN(spec *ovn.Network) error {
	evpn := evpnOf(spec)
	switch {
	case spec.Transport != "EVPN" || (spec.EVPN == nil) == (spec.EVPNConfiguration == nil):
		return errors.New("want transport EVPN, and either evpn or evpnConfiguration")
	case (evpn.MACVRF != nil) != (spec.Topology == ovn.Layer2):
		return errors.New("topology Layer2 needs a macVRF, and Layer3 can have none")
	case evpn.MACVRF == nil && evpn.IPVRF == nil:
		return errors.New("topology Layer3 needs an ipVRF")
	}
	n.VTEP = evpn.VTEP
	err := cmp.Or(n.MACVRF.parse(evpn.MACVRF, n.Status.VLANs.MACVRF), n.IPVRF.parse(evpn.IPVRF, n.Status.VLANs.IPVRF))
	if err == nil && n.MACVRF.VNI == n.IPVRF.VNI {
		err = errors.New("macVRF and ipVRF need different VNIs")
	}
	return err
}

func (v *VRF) parse(spec *ovn.VRF, vlan int32) (err error) {
	if spec == nil {
		return nil
	}
	if vlan >= firstVLAN && vlan <= lastVLAN {
		v.VLAN = config.VLAN(vlan)
	}
	v.target, err = parseRouteTarget(spec.RouteTarget)
	return cmp.Or(err, v.VNI.UnmarshalText(fmt.Append(nil, spec.VNI)))
}

func (n *Network) parseLayer3(spec *ovn.Layer3Config) error {
	for _, subnet := range spec.Subnets {
		prefixes, err := parsePrefixes("subnets", subnet.CIDR)
		if err != nil {
			return err
		}
		s := Subnet{Prefix: prefixes[0], HostBits: cmp.Or(int(subnet.HostSubnet), 64)}
		if s.Addr().Is4() {
			s.HostBits = cmp.Or(int(subnet.HostSubnet), 24)
		}
		if most := s.Addr().BitLen() - 2; s.HostBits < s.Bits() || s.HostBits > most {
			return fmt.Errorf("subnets: %s needs a hostSubnet from %d to %d", s.Prefix, s.Bits(), most)
		}
		n.Subnets = append(n.Subnets, s)
	}
	return nil
}

func (n *Network) parseLayer2(spec *ovn.Layer2Config) error {
	subnets, errSubnets := parsePrefixes("subnets", spec.Subnets...)
	reserved, errReserved := parsePrefixes("reservedSubnets", spec.ReservedSubnets...)
	infrastructure, errInfrastructure := parsePrefixes("infrastructureSubnets", spec.InfrastructureSubnets...)
	if err := cmp.Or(errSubnets, errReserved, errInfrastructure); err != nil {
		return err
	}
	kept := slices.Concat(reserved, infrastructure)
	for i, prefix := range kept {
		if !slices.ContainsFunc(subnets, func(s netip.Prefix) bool { return s.Overlaps(prefix) && s.Bits() <= prefix.Bits() }) || slices.ContainsFunc(kept[:i], prefix.Overlaps) {
			return fmt.Errorf("%s must lie within subnets, and be either reserved or for infrastructure", prefix)
		}
	}
	var gateways []netip.Addr
	for _, text := range spec.DefaultGatewayIPs {
		addr, _ := netip.ParseAddr(string(text))
		if !slices.ContainsFunc(subnets, func(s netip.Prefix) bool { return hosts(s).Contains(addr) }) || slices.ContainsFunc(gateways, func(g netip.Addr) bool { return g.Is4() == addr.Is4() }) {
			return fmt.Errorf("defaultGatewayIPs: %.50q must be the only one within its subnet", text)
		}
		gateways = append(gateways, addr)
	}
	for _, prefix := range subnets {
		s, err := n.layer2Subnet(prefix, int(spec.HostSubnet), kept, infrastructure, gateways)
		if n.Subnets = append(n.Subnets, s); err != nil {
			return err
		}
	}
	return nil
}

func (n *Network) layer2Subnet(prefix netip.Prefix, ipv4Bits int, kept, infrastructure []netip.Prefix, gateways []netip.Addr) (s Subnet, err error) {
	// Room for 256 nodes, with from 16 to 256 addresses each.
	length := prefix.Addr().BitLen()
	s = Subnet{Prefix: prefix, HostBits: max(min(max(prefix.Bits()+8, length-8), length-4), prefix.Bits())}
	if prefix.Addr().Is4() {
		s.HostBits = cmp.Or(ipv4Bits, s.HostBits)
	}
	if prefix.Bits() > length-2 || s.HostBits < prefix.Bits() || s.HostBits > length {
		return s, fmt.Errorf("subnets: %s is too small, for pods or for its hostSubnet", prefix)
	}
	gateway := hosts(prefix).From()
	if at := slices.IndexFunc(infrastructure, prefix.Overlaps); at >= 0 && !infrastructure[at].Contains(gateway) {
		gateway = infrastructure[at].Addr()
	}
	// Without an IP-VRF, a gateway is somebody else's.
	if at := slices.IndexFunc(gateways, prefix.Contains); at >= 0 {
		gateway, s.Gateway = gateways[at], gateways[at]
	} else if n.IPVRF.VNI != 0 {
		s.Gateway = gateway
	}
	if !hosts(prefix).Contains(gateway) || slices.ContainsFunc(infrastructure, prefix.Overlaps) && !Ranges(infrastructure).Contains(gateway) {
		return s, fmt.Errorf("the gateway %s must be a host's address within infrastructureSubnets", gateway)
	}
	var open netipx.IPSetBuilder
	open.AddRange(hosts(prefix))
	open.Remove(gateway)
	for _, taken := range kept {
		open.RemovePrefix(taken)
	}
	s.open, err = open.IPSet()
	return s, err
}

// Pool returns the subnet and the gateway of the pods in a node's part, and the addresses for them.
func (s Subnet) Pool(part netip.Prefix) (subnet netip.Prefix, gateway netip.Addr, addresses []netipx.IPRange) {
	if s.open == nil {
		usable := hosts(part)
		return part, usable.From(), []netipx.IPRange{netipx.IPRangeFrom(usable.From().Next(), usable.To())}
	}
	var pool netipx.IPSetBuilder
	pool.AddPrefix(part)
	pool.Intersect(s.open)
	// Both are valid.
	set, _ := pool.IPSet()
	return s.Prefix, s.Gateway, set.Ranges()
}

// IsBuilt reports whether the network has its VLANs, and is not being deleted.
func (n *Network) IsBuilt() bool {
	return n.DeletionTimestamp == nil && (n.MACVRF.VNI == 0) == (n.MACVRF.VLAN == 0) && (n.IPVRF.VNI == 0) == (n.IPVRF.VLAN == 0)
}

var (
	plainName = regexp.MustCompile(`^[a-z][-a-z0-9]{0,14}$`)
	// FRR, the agent, the node or another network may have a use for these.
	takenName = regexp.MustCompile(`^(all|default|lo|mgmt|br-.*|ovs-.*|(eth|en[opsx]|bond|br|cni|docker|vlan|vxlan)\d.*|vt(br|vx|ad|vr|resp).*|ovl2.*|mp\d+-udn-vrf)$`)
)

// VRFName is the network's own name where that is safe.
func (n *Network) VRFName() string {
	if plainName.MatchString(n.Name) && !takenName.MatchString(n.Name) {
		return n.Name
	}
	return fmt.Sprintf("mp%d-udn-vrf", n.IPVRF.VLAN)
}
