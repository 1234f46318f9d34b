package declared_test

import (
	"fmt"
	"net/netip"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/config"
)

var (
	prefixes = []netip.Prefix{netip.MustParsePrefix("172.16.0.0/16"), netip.MustParsePrefix("10.0.0.0/24"), netip.MustParsePrefix("fd00:7::/48")}
	outside  = config.IP{Addr: addr("10.0.0.200")}
	sources  = []config.RouteSource{"connected", "static", "hub-spoke", "nat", "lb", "connected-as-host"}
)

// addRouters gives the routers the tables 1 and 2.
func (d dice) addRouters(c *config.Config) {
	for number := range byte(pick(d, 0, 1, 2, 2)) {
		r := config.Router{Name: config.Name(fmt.Sprint("r", number))}
		if d.mostly() {
			r.DynamicRouting = &config.RouterRouting{
				VRFID: config.VRFID(1 + number), Redistribute: sources[:pick(d, 0, 2, 5, 6)], RedistributeLocalOnly: d.coin(), NoLearning: !d.mostly(),
			}
		}
		for i, s := range c.Switches {
			if d.mostly() {
				r.Ports = append(r.Ports, config.RouterPort{
					Name: r.Name + s.Name, Switch: s.Name, MAC: config.MAC{2, 9, number, byte(i)},
					Networks: []config.Network{{Prefix: netip.PrefixFrom(netip.AddrFrom4([4]byte{10, 0, pick[byte](d, 0, 1), 100 + number}), 24)}},
				})
				d.share(&r, &r.Ports[len(r.Ports)-1], number)
			}
		}
		if d.coin() {
			r.StaticRoutes = []config.StaticRoute{{Prefix: config.Prefix{Prefix: pick(d, prefixes...)}, Nexthop: config.Nexthop{IP: config.IP{Addr: ips[0]}}}}
		}
		if d.coin() {
			r.NAT = []config.NAT{{Type: pick(d, config.SNAT, config.DNATAndSNAT), ExternalIP: outside, LogicalIP: config.Prefix{Prefix: model.HostPrefix(ips[0])}}}
			r.LoadBalancers = []config.LoadBalancer{{
				VIP: config.Endpoint{Addr: outside.Addr, Port: 80}, Backends: []config.Endpoint{{Addr: ips[0], Port: 80}, {Addr: ips[2], Port: 80}}[:pick(d, 0, 1, 2)],
			}}
		}
		c.Routers = append(c.Routers, r)
	}
}

func (d dice) route() event {
	var routes []model.Route
	for metric := range uint32(pick(d, 0, 1, 1, 2)) {
		hops := []model.Hop{{Device: pick[model.IfIndex](d, 1, 4, 11), Gateway: pick(d, ips...), Weight: 1}, {Device: 4, Gateway: vteps[0], Weight: 2}}
		via := pick(d, model.Via{Hops: model.ListOf(hops[0])}, model.Via{Hops: model.ListOf(hops...)}, model.Via{Object: 1})
		routes = append(routes, model.Route{Protocol: pick[uint8](d, 186, 186, 4), Metric: metric, Via: via})
	}
	table, prefix := pick[model.TableID](d, 1, 2), pick(d, prefixes...)
	return func(p *pipeline) {
		p.observed.Routes.Put(table, prefix, model.RouteSet{Routes: model.ListOf(routes...)}, len(routes) > 0)
	}
}

func (d dice) gleaned() event {
	vni, ip, mac, present := pick[model.VNI](d, 1, 2), pick(d, ips...), pick(d, macs...), d.mostly()
	return func(p *pipeline) { p.observed.Gleaned.Put(vni, ip, mac, present) }
}

// share may make a port an anycast gateway.
func (d dice) share(r *config.Router, port *config.RouterPort, number byte) {
	switch r.VirtualMAC = (config.MAC{2, 8, number}); pick(d, "real", "real", "alone", "beside") {
	case "alone":
		port.AddressVirtual, port.Networks = port.Networks, nil
		r.Loopback = []config.IP{{Addr: addr("10.255.0.1")}}
	case "beside":
		port.VirtualRouterAddresses = []config.IP{{Addr: port.Networks[0].Addr().Next().Next()}}
	}
}
