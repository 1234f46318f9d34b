package cluster

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/vtepd/vtepd/internal/frrconfig"
	"github.com/vtepd/vtepd/internal/kube/foreign"
	"github.com/vtepd/vtepd/internal/kube/ovn"
)

// Only numbers, addresses and checked names reach these texts.

type frrText struct{ strings.Builder }

func (t *frrText) line(format string, values ...any) { fmt.Fprintf(t, format+"\n", values...) }

func (t *frrText) lines(indent string, lines []string) {
	for _, line := range lines {
		t.line("%s%s", indent, line)
	}
}

func familyOf(addr netip.Addr) string {
	if addr.Is4() {
		return "ipv4"
	}
	return "ipv6"
}

func peerOf(neighbor foreign.Neighbor) (frrconfig.Peer, error) {
	place := cmp.Or(neighbor.Address, neighbor.Interface)
	peer, err := frrconfig.ParsePeer(place)
	if err != nil || peer.ASN != 0 {
		return peer, fmt.Errorf("the neighbour %.50q is neither an address nor an interface", place)
	}
	return peer, nil
}

// underlayText lets the nodes share an AS. Its neighbours have been checked.
func underlayText(underlay foreign.Router, vtep netip.Addr) string {
	const evpn = "l2vpn evpn"
	var t frrText
	t.line("router bgp %d\n bgp bestpath as-path multipath-relax", underlay.ASN)
	for _, family := range []string{familyOf(vtep) + " unicast", evpn} {
		t.line(" address-family %s", family)
		for _, neighbor := range underlay.Neighbors {
			if peer, _ := peerOf(neighbor); family == evpn || carries(neighbor, vtep) {
				t.line("  neighbor %s activate\n  neighbor %[1]s allowas-in origin", peer.Name())
			}
		}
		t.line(" exit-address-family")
	}
	t.line("exit")
	return t.String()
}

// vrfText leaves the route distinguishers to FRR, which gives each node its own.
func vrfText(asn uint32, networks []*Network) string {
	var t frrText
	t.line("router bgp %d\n address-family l2vpn evpn\n  advertise-all-vni", asn)
	for _, n := range networks {
		if targets := n.MACVRF.target.commands(asn, "0"); len(targets) > 0 {
			t.line("  vni %d", n.MACVRF.VNI)
			t.lines("   ", targets)
			t.line("  exit-vni")
		}
	}
	t.line(" exit-address-family\nexit")
	for _, n := range networks {
		if n.IPVRF.VNI == 0 {
			continue
		}
		t.line("vrf %s\n vni %d\nexit-vrf", n.VRFName(), n.IPVRF.VNI)
		t.line("router bgp %d vrf %s\n address-family l2vpn evpn", asn, n.VRFName())
		for _, subnet := range n.Subnets {
			t.line("  advertise %s unicast", familyOf(subnet.Addr()))
		}
		t.lines("  ", n.IPVRF.target.commands(asn, "*"))
		t.line(" exit-address-family\nexit")
	}
	return t.String()
}

// VNIs are those that some FRRConfigurations configure.
type VNIs map[string]bool

// Add reads what vrfText has written.
func (v VNIs) Add(made *foreign.FRRConfiguration) {
	for line := range strings.Lines(made.Spec.Raw.Config) {
		if vni, found := strings.CutPrefix(strings.TrimSpace(line), "vni "); found {
			v[vni] = true
		}
	}
}

// HasAnyOf reports whether one is a network's.
func (v VNIs) HasAnyOf(network *ovn.ClusterUserDefinedNetwork) bool {
	evpn := evpnOf(&network.Spec.Network)
	return evpn != nil && slices.ContainsFunc([]*ovn.VRF{evpn.MACVRF, evpn.IPVRF}, func(vrf *ovn.VRF) bool { return vrf != nil && v[fmt.Sprint(vrf.VNI)] })
}

func subnetsText(underlay foreign.Router, vtep netip.Addr, networks []*Network, holdings *Holdings) string {
	var t frrText
	// A VRF would else take its ID, and so its route distinguisher, from the gateway that all nodes share.
	id := routerID(underlay, vtep)
	for _, n := range networks {
		if n.IPVRF.VNI == 0 {
			continue
		}
		t.line("router bgp %d vrf %s\n%s no bgp network import-check", underlay.ASN, n.VRFName(), id)
		for _, prefix := range n.Routed(holdings) {
			t.network(prefix)
		}
		t.line("exit")
	}
	return t.String()
}

// routerID returns a line, unless the node has no IPv4 address for it.
func routerID(underlay foreign.Router, vtep netip.Addr) string {
	named, _ := netip.ParseAddr(underlay.ID)
	if id := cmp.Or(named, vtep); id.Is4() {
		return fmt.Sprintln(" bgp router-id", id)
	}
	return ""
}

func (t *frrText) network(prefix netip.Prefix) {
	t.line(" address-family %s unicast\n  network %s\n exit-address-family", familyOf(prefix.Addr()), prefix)
}

// FRRText is an frr.conf for one of a plan's FRRConfigurations. Of a session's settings it has only
// the AS and BFD, and it filters nothing that comes in.
func FRRText(made *foreign.FRRConfiguration) string {
	var t frrText
	underlay := made.Spec.BGP.Routers[0]
	own := netip.MustParsePrefix(underlay.Prefixes[0])
	t.line("%s prefix-list vtep permit %s", strings.TrimSuffix(familyOf(own.Addr()), "v4"), own)
	t.line("router bgp %d\n%s no bgp ebgp-requires-policy\n no bgp network import-check", underlay.ASN, routerID(underlay, own.Addr()))
	for _, neighbor := range underlay.Neighbors {
		t.session(neighbor, own.Addr())
	}
	t.network(own)
	t.line("exit")
	return t.String() + made.Spec.Raw.Config
}

func (t *frrText) session(neighbor foreign.Neighbor, vtep netip.Addr) {
	peer, _ := peerOf(neighbor)
	name, as := peer.Name(), "external"
	if peer.Interface != "" {
		name += " interface"
	}
	if neighbor.ASN != 0 {
		as = fmt.Sprint(neighbor.ASN)
	} else if neighbor.DynamicASN == "internal" {
		as = "internal"
	}
	if t.line(" neighbor %s remote-as %s", name, as); neighbor.BFDProfile != "" {
		t.line(" neighbor %s bfd", peer.Name())
	}
	t.line(" address-family %s unicast\n  neighbor %s prefix-list vtep out\n exit-address-family", familyOf(vtep), peer.Name())
}
