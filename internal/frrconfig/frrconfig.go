// Package frrconfig writes an FRR configuration that matches a config file. Only numbers,
// addresses and checked interface names reach it.
package frrconfig

import (
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/vtepd/vtepd/pkg/config"
)

// Peer is a BGP neighbour: an address, or else an interface for BGP unnumbered.
type Peer struct {
	Addr      netip.Addr
	Interface string
	// ASN is 0 for any other AS.
	ASN uint32
}

var interfaceName = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9_.-]{0,14}$`)

// ParsePeer reads ADDRESS or INTERFACE, perhaps followed by =ASN.
func ParsePeer(text string) (peer Peer, _ error) {
	place, number, hasASN := strings.Cut(text, "=")
	asn, err := strconv.ParseUint(number, 10, 32)
	if peer.ASN = uint32(asn); hasASN && (err != nil || asn == 0) {
		return peer, errors.New("want an AS number after =")
	}
	var ip config.IP
	switch {
	case ip.UnmarshalText([]byte(place)) == nil:
		peer.Addr = ip.Addr
	case interfaceName.MatchString(place):
		peer.Interface = place
	default:
		return peer, errors.New("want an address or an interface")
	}
	return peer, nil
}

// Name is how FRR's commands refer to the peer.
func (p Peer) Name() string {
	if p.Addr.IsValid() {
		return p.Addr.String()
	}
	return p.Interface
}

// Options hold what a config file does not say.
type Options struct {
	ASN   uint32
	Peers []Peer
	// NoVRFs suits a kernel without them: the one router shares the default VRF with the underlay.
	NoVRFs bool
}

// writer gathers the lines of a configuration.
type writer struct {
	Options
	// locals are the VTEP addresses, the default ones first.
	locals4, locals6 []netip.Addr
	virtual          map[family]netip.Addr
	// kernelRoutes says that the kernel forwards for the routers.
	kernelRoutes bool
	text         strings.Builder
}

func (w *writer) line(format string, values ...any) { fmt.Fprintf(&w.text, format+"\n", values...) }

// Render returns the text of an frr.conf. FRR finds the VNIs from their devices.
func Render(c *config.Config, options Options) (string, error) {
	if options.ASN == 0 {
		return "", errors.New("the AS number cannot be 0")
	}
	routers, err := routersOf(c, options.NoVRFs)
	if err != nil {
		return "", err
	}
	w := &writer{Options: options, kernelRoutes: !c.UsesOVS(), virtual: map[family]netip.Addr{}}
	locals := slices.Clone(c.EVPN.LocalIPs)
	slices.SortStableFunc(locals, func(a, b config.LocalIP) int { return int(a.VNI) - int(b.VNI) })
	for _, local := range locals {
		list := &w.locals6
		if local.Addr.Is4() {
			list = &w.locals4
		}
		if !slices.Contains(*list, local.Addr) {
			*list = append(*list, local.Addr)
		}
	}

	for _, ip := range c.EVPN.VirtualVTEP {
		w.virtual[map[bool]family{true: ipv4, false: ipv6}[ip.Is4()]] = ip.Addr
	}

	w.line("frr defaults datacenter")
	for _, r := range routers {
		w.policies(r)
	}
	w.virtualPolicies()
	w.underlay()
	for _, r := range routers {
		w.instance(r)
	}
	return w.text.String(), nil
}

func (w *writer) underlay() {
	w.line("router bgp %d", w.ASN)
	if w.routerID(); len(w.locals4) == 0 {
		w.line(" ! FRR needs an IPv4 address on the host for its router ID, or else: bgp router-id A.B.C.D")
	}
	w.line(" no bgp network import-check")
	w.peers()
	if len(w.locals4)+len(w.locals6) == 0 {
		w.line(" ! The file has no local-ip. For each VTEP address: network ADDRESS/32")
	}
	if len(w.locals4) > 0 || w.virtual[ipv4].IsValid() {
		w.networks(ipv4, w.locals4)
		w.line(" exit-address-family")
	}
	if len(w.locals6) > 0 || w.virtual[ipv6].IsValid() {
		w.networks(ipv6, w.locals6)
		w.line("  neighbor fabric activate\n exit-address-family")
	}
	w.line(" address-family l2vpn evpn\n  neighbor fabric activate\n  advertise-all-vni\n exit-address-family\nexit")
}

func (w *writer) routerID() {
	if len(w.locals4) > 0 {
		w.line(" bgp router-id %s", w.locals4[0])
	}
}

func (w *writer) peers() {
	w.line(" neighbor fabric peer-group")
	for _, peer := range w.Peers {
		name, asn := peer.Name(), "external"
		if peer.Interface != "" {
			name += " interface"
		}
		if peer.ASN != 0 {
			asn = fmt.Sprint(peer.ASN)
		}
		w.line(" neighbor %s remote-as %s\n neighbor %[1]s peer-group fabric", name, asn)
	}
	if len(w.Peers) == 0 {
		w.line(" neighbor fabric remote-as external\n ! For each peer: neighbor ADDRESS peer-group fabric")
	}
}

func (w *writer) networks(f family, addresses []netip.Addr) {
	w.line(" address-family %s unicast", f.address)
	for _, address := range addresses {
		w.line("  network %s", netip.PrefixFrom(address, address.BitLen()))
	}
	if w.virtual[f].IsValid() {
		w.line("  redistribute connected route-map %s", f.virtualMap())
	}
}

func (f family) virtualMap() string { return "vtepd-virtual-" + f.address }

// virtualPolicies announce the virtual VTEP only while the host has it, or it would draw traffic to drop.
func (w *writer) virtualPolicies() {
	for _, f := range families {
		if addr := w.virtual[f]; addr.IsValid() {
			w.line("%s prefix-list vtepd-virtual permit %s", f.list, netip.PrefixFrom(addr, addr.BitLen()))
			w.routeMap(f.virtualMap()+" permit 10", fmt.Sprintf("match %s address prefix-list vtepd-virtual", f.list))
		}
	}
}
