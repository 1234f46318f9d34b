// Package frrconfig writes an FRR configuration that matches a config file. Only numbers,
// addresses and checked interface names reach it.
package frrconfig

import (
	"errors"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"text/template"

	"github.com/vtepd/vtepd/internal/model"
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

var text = template.Must(template.New("frr").Parse(routersText + `frr defaults datacenter
{{- template "policies" .}}
router bgp {{.ASN}}
{{- with .IPv4}}
 bgp router-id {{index . 0}}
{{- else}}
 ! FRR needs an IPv4 address on the host for its router ID, or else: bgp router-id A.B.C.D
{{- end}}
 no bgp network import-check
 neighbor fabric peer-group
{{- range .Peers}}
 neighbor {{.Name}} {{if .Interface}}interface {{end}}remote-as {{or .ASN "external"}}
 neighbor {{.Name}} {{if .Interface}}interface {{end}}peer-group fabric
{{- else}}
 neighbor fabric remote-as external
 ! For each peer: neighbor ADDRESS peer-group fabric
{{- end}}
{{- if not (or .IPv4 .IPv6)}}
 ! The file has no local-ip. For each VTEP address: network ADDRESS/32
{{- end}}
{{- with .IPv4}}
 address-family ipv4 unicast
{{- range .}}
  network {{.}}/32
{{- end}}
 exit-address-family
{{- end}}
{{- with .IPv6}}
 address-family ipv6 unicast
{{- range .}}
  network {{.}}/128
{{- end}}
  neighbor fabric activate
 exit-address-family
{{- end}}
 address-family l2vpn evpn
  neighbor fabric activate
  advertise-all-vni
 exit-address-family
exit
{{- template "instances" .}}
`))

// Render returns the text of an frr.conf. FRR finds the VNIs from their devices.
func Render(c *config.Config, options Options) (string, error) {
	if options.ASN == 0 {
		return "", errors.New("the AS number cannot be 0")
	}
	routers, err := routersOf(c, options.NoVRFs)
	if err != nil {
		return "", err
	}
	values := struct {
		Options
		IPv4, IPv6                     []netip.Addr
		Routers                        []router
		Families                       []family
		KernelRoutes                   bool
		RemoteMetric, LastResortMetric uint32
	}{
		Options: options, Routers: routers, Families: []family{{"ipv4", "ip"}, {"ipv6", "ipv6"}}, KernelRoutes: !c.UsesOVS(),
		RemoteMetric: model.RemoteMetric,
		// FRR takes the top byte for the distance.
		LastResortMetric: model.LastResortMetric & 0xffffff,
	}
	// The default addresses come first, for the router ID.
	locals := slices.Clone(c.EVPN.LocalIPs)
	slices.SortStableFunc(locals, func(a, b config.LocalIP) int { return int(a.VNI) - int(b.VNI) })
	for _, local := range locals {
		list := &values.IPv6
		if local.Addr.Is4() {
			list = &values.IPv4
		}
		if !slices.Contains(*list, local.Addr) {
			*list = append(*list, local.Addr)
		}
	}
	var out strings.Builder
	err = text.Execute(&out, values)
	return out.String(), err
}
