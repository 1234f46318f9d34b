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
type family struct{ address, list string }

var (
	ipv4, ipv6 = family{"ipv4", "ip"}, family{"ipv6", "ipv6"}
	families   = []family{ipv4, ipv6}
)

func (r router) exportMap(f family) string { return fmt.Sprintf("vtepd-%d-%s", r.Table, f.address) }

// routeMap writes one entry. Its head is the name, the action and the sequence number.
func (w *writer) routeMap(head string, clauses ...string) {
	w.line("route-map %s", head)
	for _, clause := range clauses {
		w.line(" %s", clause)
	}
	w.line("exit")
}

func (w *writer) policies(r router) {
	kept, keeps := fmt.Sprintf("vtepd-%d-kept", r.Table), map[family]bool{}
	for _, prefix := range r.Unadvertised {
		f := ipv6
		if prefix.Addr().Is4() {
			f = ipv4
		}
		keeps[f] = true
		w.line("%s prefix-list %s permit %s", f.list, kept, prefix)
	}
	matchTag, setTag := fmt.Sprint("match tag ", r.Table), fmt.Sprint("set tag ", r.Table)
	for _, f := range families {
		name := r.exportMap(f)
		if w.NoVRFs {
			w.routeMap(name+" deny 5", "description the routes that FRR itself has put in the table", matchTag)
		}
		if keeps[f] {
			w.routeMap(name+" deny 10", fmt.Sprintf("match %s address prefix-list %s", f.list, kept))
		}
		// MED carries a route's metric to the next AS alone, so the longer path says the same further on.
		w.routeMap(name+" permit 20", fmt.Sprint("match metric ", model.RemoteMetric), fmt.Sprint("set as-path prepend ", w.ASN), setTag)
		// FRR takes the top byte for the distance.
		w.routeMap(name+" deny 30", fmt.Sprint("match metric ", model.LastResortMetric&0xffffff))
		w.routeMap(name+" permit 40", setTag)
	}
	switch {
	case w.NoVRFs:
		w.routeMap("vtepd-tagged permit 10", matchTag)
		w.routeMap("vtepd-learn permit 10", "match evpn route-type prefix", fmt.Sprint("set table ", r.Table), setTag)
		w.routeMap("vtepd-learn permit 20")
		w.routeMap("vtepd-underlay deny 10", matchTag)
		w.line("bgp as-path access-list vtepd-own permit ^$")
		w.routeMap("vtepd-underlay permit 20", "match as-path vtepd-own")
		w.line("vni %d prefix-routes-only", r.L3VNI)
	case r.L3VNI != 0:
		w.line("vrf %s\n vni %d prefix-routes-only\nexit-vrf", r.VRF, r.L3VNI)
	}
}

func (w *writer) instance(r router) {
	if w.NoVRFs {
		w.line("router bgp %d", w.ASN)
	} else {
		w.line("router bgp %d vrf %s", w.ASN, r.VRF)
	}
	w.routerID()
	w.line(" bgp bestpath as-path multipath-relax")
	for _, d := range r.Daemons {
		if w.line(" neighbor %s interface remote-as external", d.Interface); d.BFD {
			w.line(" neighbor %s bfd", d.Interface)
		}
	}
	for _, f := range families {
		w.unicast(r, f)
	}
	if r.L3VNI != 0 {
		w.evpn()
	}
	w.line("exit")
}

func (w *writer) unicast(r router, f family) {
	w.line(" address-family %s unicast", f.address)
	if w.NoVRFs {
		w.line("  redistribute table-direct %d route-map %s\n  neighbor fabric route-map vtepd-underlay out", r.Table, r.exportMap(f))
	} else if w.line("  redistribute kernel route-map %s", r.exportMap(f)); w.kernelRoutes {
		w.line("  redistribute connected route-map %s", r.exportMap(f))
	}
	for _, d := range r.Daemons {
		w.line("  neighbor %s activate", d.Interface)
	}
	w.line(" exit-address-family")
}

func (w *writer) evpn() {
	w.line(" address-family l2vpn evpn")
	filter := ""
	if w.NoVRFs {
		filter = " route-map vtepd-tagged"
	}
	for _, f := range families {
		w.line("  advertise %s unicast%s", f.address, filter)
	}
	if w.NoVRFs {
		w.line("  neighbor fabric route-map vtepd-learn in")
	}
	w.line(" exit-address-family")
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
