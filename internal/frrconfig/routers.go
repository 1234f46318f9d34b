package frrconfig

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/source/declared"
	"github.com/vtepd/vtepd/pkg/config"
)

// router is a declared router that exchanges routes.
type router struct {
	VRF          string
	Table, L3VNI uint32
	// Unadvertised are in its table only for the kernel to forward by.
	Unadvertised []netip.Prefix
	Daemons      []daemon
}

// daemon is a redirect port that is ready for BGP unnumbered.
type daemon struct {
	Interface string
	BFD       bool
}

// family is one in the words of FRR's commands.
type family struct{ Address, List string }

// MED carries a route's metric to the next AS alone, so the longer path says the same further on.
const routersText = `
{{- define "policies"}}
{{- range $router := .Routers}}
{{- range .Unadvertised}}
{{if .Addr.Is4}}ip{{else}}ipv6{{end}} prefix-list vtepd-{{$router.Table}}-kept permit {{.}}
{{- end}}
{{- range $i, $family := $.Families}}
{{- if $.NoVRFs}}
route-map vtepd-{{$router.Table}}-{{.Address}} deny 5
 description the routes that FRR itself has put in the table
 match tag {{$router.Table}}
exit
{{- end}}
{{- if $router.Keeps .Address}}
route-map vtepd-{{$router.Table}}-{{.Address}} deny 10
 match {{.List}} address prefix-list vtepd-{{$router.Table}}-kept
exit
{{- end}}
route-map vtepd-{{$router.Table}}-{{.Address}} permit 20
 match metric {{$.RemoteMetric}}
 set as-path prepend {{$.ASN}}
 set tag {{$router.Table}}
exit
route-map vtepd-{{$router.Table}}-{{.Address}} deny 30
 match metric {{$.LastResortMetric}}
exit
route-map vtepd-{{$router.Table}}-{{.Address}} permit 40
 set tag {{$router.Table}}
exit
{{- end}}
{{- if $.NoVRFs}}
route-map vtepd-tagged permit 10
 match tag {{.Table}}
exit
route-map vtepd-learn permit 10
 match evpn route-type prefix
 set table {{.Table}}
 set tag {{.Table}}
exit
route-map vtepd-learn permit 20
exit
route-map vtepd-underlay deny 10
 match tag {{.Table}}
exit
bgp as-path access-list vtepd-own permit ^$
route-map vtepd-underlay permit 20
 match as-path vtepd-own
exit
vni {{.L3VNI}} prefix-routes-only
{{- else if .L3VNI}}
vrf {{.VRF}}
 vni {{.L3VNI}} prefix-routes-only
exit-vrf
{{- end}}
{{- end}}
{{- end}}

{{- define "instances"}}
{{- range $router := .Routers}}
router bgp {{$.ASN}}{{if not $.NoVRFs}} vrf {{.VRF}}{{end}}
{{- with $.IPv4}}
 bgp router-id {{index . 0}}
{{- end}}
 bgp bestpath as-path multipath-relax
{{- range .Daemons}}
 neighbor {{.Interface}} interface remote-as external
{{- if .BFD}}
 neighbor {{.Interface}} bfd
{{- end}}
{{- end}}
{{- range $family := $.Families}}
 address-family {{.Address}} unicast
{{- if $.NoVRFs}}
  redistribute table-direct {{$router.Table}} route-map vtepd-{{$router.Table}}-{{.Address}}
  neighbor fabric route-map vtepd-underlay out
{{- else}}
  redistribute kernel route-map vtepd-{{$router.Table}}-{{.Address}}
{{- if $.KernelRoutes}}
  redistribute connected route-map vtepd-{{$router.Table}}-{{.Address}}
{{- end}}
{{- end}}
{{- range $router.Daemons}}
  neighbor {{.Interface}} activate
{{- end}}
 exit-address-family
{{- end}}
{{- if .L3VNI}}
 address-family l2vpn evpn
{{- range $.Families}}
  advertise {{.Address}} unicast{{if $.NoVRFs}} route-map vtepd-tagged{{end}}
{{- end}}
{{- if $.NoVRFs}}
  neighbor fabric route-map vtepd-learn in
{{- end}}
 exit-address-family
{{- end}}
exit
{{- end}}
{{- end}}`

// Keeps reports whether any of the unadvertised prefixes is of a family.
func (r router) Keeps(family string) bool {
	return slices.ContainsFunc(r.Unadvertised, func(prefix netip.Prefix) bool { return prefix.Addr().Is4() == (family == "ipv4") })
}

func routersOf(c *config.Config, noVRFs bool) (routers []router, _ error) {
	kept := declared.Unadvertised(c)
	for i, row := range declared.Preview(c).Routers {
		if c.Routers[i].DynamicRouting == nil {
			continue
		}
		r := router{VRF: row.VRF.VRF, Table: row.Table, L3VNI: row.L3VNI, Unadvertised: kept[model.TableID(row.Table)]}
		if !interfaceName.MatchString(r.VRF) {
			return nil, fmt.Errorf("the VRF name %q is not safe in FRR's commands: use letters, digits, and . _ -", r.VRF)
		}
		if !noVRFs {
			r.Daemons = daemonsOf(c, &c.Routers[i])
		}
		routers = append(routers, r)
	}
	if noVRFs && len(routers) > 0 && (len(routers) > 1 || routers[0].L3VNI == 0 || routers[0].Table > math.MaxUint16) {
		return nil, errors.New("without VRFs, FRR serves one router, with an l3vni and a vrf-id up to 65535")
	}
	return routers, nil
}

func daemonsOf(c *config.Config, r *config.Router) (daemons []daemon) {
	for _, port := range r.Ports {
		place := config.Port{Name: port.RoutingProtocolRedirect}
		for _, s := range c.Switches {
			if i := slices.IndexFunc(s.Ports, func(p config.Port) bool { return p.Name == place.Name }); i >= 0 {
				place = s.Ports[i]
			}
		}
		name := string(place.DeviceName())
		if port.IPv6RAConfigs.SendPeriodic && slices.Contains(port.RoutingProtocols, config.BGP) && interfaceName.MatchString(name) {
			daemons = append(daemons, daemon{name, slices.Contains(port.RoutingProtocols, config.BFD)})
		}
	}
	return daemons
}
