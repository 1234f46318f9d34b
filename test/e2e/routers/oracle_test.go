package routers

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/vtepd/vtepd/pkg/api"
	"github.com/vtepd/vtepd/pkg/config"
	"github.com/vtepd/vtepd/test/lab"
)

// oracleCase is a router with ports on two switches. On the first, `here` is bound and `away` is
// not. # stands for the case's number.
type oracleCase struct {
	name string
	// These are added to the router's dynamic-routing, to its ports, and to itself.
	routing, portA, portB, router string
	// neighbor holds the keys of another router, which is on the second switch.
	neighbor string
	heard    []string
	// Each difference is a row under "Differences from OVN" in docs/routers.md.
	onlyOVN, onlyVtepd []string
}

const (
	oracleSwitches = `
  - name: a#
    ports:
      - {name: here#, mac: "02:00:00:00:01:0a", ips: [10.0.1.10, "fd00:1::10", "fe80::10"]}
      - {name: away#, mac: "02:00:00:00:01:0b", ips: [10.0.1.11, 10.7.7.7]}
  - name: b#`
	oracleRouter = `
  - {name: r#, dynamic-routing: {vrf-id: 1#, %s}, ports: [
      {name: r#-a, switch: a#, mac: "02:00:00:00:01:01", networks: [10.0.1.1/24, "fd00:1::1/64"], %s},
      {name: r#-b, switch: b#, mac: "02:00:00:00:02:01", networks: [10.0.2.1/24, 10.0.3.1/25], %s}], %s}`
	oracleNeighbor = `
  - {name: n#, ports: [{name: n#-b, switch: b#, mac: "02:00:00:00:02:02", networks: [10.0.2.2/24]},
      {name: n#-c, switch: c#, mac: "02:00:00:00:09:01", networks: [10.0.9.1/24]}], %s}`

	statics = `static-routes: [{prefix: 172.16.0.0/16, nexthop: 10.0.1.10}, {prefix: 172.16.0.0/16, nexthop: 10.0.1.11}, {prefix: 0.0.0.0/0, nexthop: 10.0.2.9},
		{prefix: "fd00:7::/48", nexthop: "fd00:1::10"}, {prefix: 172.17.0.0/16, nexthop: discard}]`
	nats = `nat: [{type: snat, external-ip: 192.168.50.20, logical-ip: 10.0.2.0/24}, {type: dnat_and_snat, external-ip: 192.168.50.10, logical-ip: 10.0.2.77}]`
	vips = `load-balancers: [{name: v#, vip: "192.168.60.100:80", backends: ["10.0.1.10:80"]}, {name: w#, vip: "[fd00:60::1]:53", protocol: udp, backends: ["[fd00:1::10]:53"]}]`
)

var everyKindOfRoute = []string{
	"203.0.113.0/24 via 10.0.2.9 dev wan1 onlink proto bgp", "198.18.0.0/15 via 10.0.1.9 dev wan2 onlink proto ospf",
	"2001:db8:7::/48 via fd00:1::9 dev wan1 onlink proto bgp", "198.20.0.0/16 via inet6 fd00:1::9 dev wan1 onlink proto bgp",
	"198.21.0.0/16 proto bgp nexthop via 10.0.2.8 dev wan1 onlink nexthop via 10.0.2.9 dev wan2 onlink",
	"198.22.0.0/16 via 10.0.2.9 dev wan1 onlink proto static", "198.23.0.0/16 dev wan1 proto bgp", "169.254.0.0/16 via 10.0.2.9 dev wan1 onlink proto bgp",
}

var oracleCases = []oracleCase{
	{name: "nothing", router: statics + "," + nats + "," + vips},
	{name: "connected", routing: "redistribute: connected", router: statics},
	{name: "static", routing: "redistribute: static", router: statics},
	{name: "nat", routing: "redistribute: nat", router: nats + "," + vips},
	{name: "lb", routing: "redistribute: lb", router: nats + "," + vips},
	{name: "all four", routing: "redistribute: [connected, static, nat, lb]", router: statics + "," + nats + "," + vips},
	{name: "hosts", routing: "redistribute: connected-as-host"},
	{name: "hosts replace subnets", routing: "redistribute: [connected, connected-as-host]"},
	{name: "local hosts", routing: "redistribute: [connected-as-host, static], redistribute-local-only: true", router: statics},
	{name: "local-only on a port", routing: "redistribute: connected-as-host", portA: "dynamic-routing: {redistribute-local-only: true}"},
	{name: "local-only undone on a port", routing: "redistribute: connected-as-host, redistribute-local-only: true", portA: "dynamic-routing: {redistribute-local-only: false}"},
	{name: "only one port", portB: "dynamic-routing: {redistribute: [connected, static]}", router: statics},
	{name: "a port overrides", routing: "redistribute: [connected, static]", portA: "dynamic-routing: {redistribute: connected-as-host}", router: statics},
	{name: "a neighbour's NAT", routing: "redistribute: nat", neighbor: nats + "," + vips},
	{name: "a neighbour's VIPs", routing: "redistribute: lb", neighbor: nats + "," + vips},
	{name: "a neighbour on the other port", portA: "dynamic-routing: {redistribute: [nat, lb]}", neighbor: nats + "," + vips},
	{name: "a neighbour's address", routing: "redistribute: connected-as-host", neighbor: "nat: []"},
	{name: "next hops", routing: `redistribute: connected, v4-prefix-nexthop: 100.64.0.4, v6-prefix-nexthop: "fd00:64::6"`},
	{name: "an IPv6 next hop for IPv4", routing: `redistribute: connected, v4-prefix-nexthop: "fd00:64::4"`},
	{name: "a VRF", routing: "maintain-vrf: true, redistribute: connected"},
	{name: "a named VRF, from one port", routing: "vrf-name: red", portB: "dynamic-routing: {maintain-vrf: true}"},
	{name: "learning", heard: everyKindOfRoute},
	{name: "no learning", routing: "no-learning: true", heard: everyKindOfRoute},
	{name: "port-name", portB: "dynamic-routing: {port-name: mapped}", heard: everyKindOfRoute},

	{
		name: "NAT addresses count as hosts", routing: "redistribute: connected-as-host", router: nats,
		onlyVtepd: []string{"192.168.50.10 1000", "192.168.50.20 1000"},
	},
	{
		name: "NAT tracks the port with its address", routing: "redistribute: nat", router: "nat: [{type: dnat_and_snat, external-ip: 192.168.50.10, logical-ip: 10.0.1.10}]",
		onlyOVN: []string{"192.168.50.10 1000"}, onlyVtepd: []string{"192.168.50.10 100"},
	},
	{
		name: "one metric for a prefix", routing: "redistribute: [connected-as-host, nat]", router: "nat: [{type: snat, external-ip: 10.0.2.1, logical-ip: 10.0.1.0/24}]",
		onlyOVN: []string{"10.0.2.1 1000"},
	},
	{
		name: "hub-spoke", portB: "dynamic-routing: {redistribute: hub-spoke}", neighbor: "nat: []",
		onlyVtepd: []string{"10.0.9.0/24 1000", "learned 10.0.9.0/24 fe80::ff:fe00:202"},
	},
}

func oracleFile(t *testing.T) *config.Config {
	switches, routers := "", ""
	for i, c := range oracleCases {
		router := fmt.Sprintf(oracleRouter, c.routing, c.portA, c.portB, c.router)
		if c.neighbor != "" {
			switches, router = switches+fmt.Sprintf("\n  - name: c%02d", i), router+fmt.Sprintf(oracleNeighbor, c.neighbor)
		}
		number := strings.NewReplacer("#", fmt.Sprintf("%02d", i), "\t", "    ")
		switches, routers = switches+number.Replace(oracleSwitches), routers+number.Replace(router)
	}
	return lab.ParseConfig(t, "version: 1\ndynamic-routing: {port-mapping: mapped=wan1}\nswitches:"+switches+"\nrouters:"+routers)
}

// northbound gathers one transaction of ovn-nbctl.
type northbound struct{ words []string }

func (n *northbound) do(words ...any) {
	n.words = append(n.words, "--")
	for _, word := range words {
		n.words = append(n.words, fmt.Sprint(word))
	}
}

func (n *northbound) option(table string, name config.Name, key string, value any, given bool) {
	if given {
		n.do("set", table, name, fmt.Sprintf(`options:dynamic-routing-%s="%s"`, key, strings.ReplaceAll(strings.Trim(fmt.Sprint(value), "[]"), " ", ",")))
	}
}

func portOption[T any](n *northbound, port config.Name, key string, value *T) {
	if value != nil {
		n.option("Logical_Router_Port", port, key, *value, true)
	}
}

// addRouter makes it a gateway router, which like vtepd's has all its ports on the host.
func (n *northbound) addRouter(r config.Router) {
	n.do("lr-add", r.Name)
	n.do("set", "Logical_Router", r.Name, "options:chassis=ovn", fmt.Sprint("options:dynamic-routing=", r.DynamicRouting != nil))
	routing := cmp.Or(r.DynamicRouting, &config.RouterRouting{})
	n.option("Logical_Router", r.Name, "vrf-id", routing.VRFID, routing.VRFID != 0)
	n.option("Logical_Router", r.Name, "vrf-name", routing.VRFName, routing.VRFName != "")
	n.option("Logical_Router", r.Name, "redistribute", routing.Redistribute, routing.Redistribute != nil)
	n.option("Logical_Router", r.Name, "redistribute-local-only", true, routing.RedistributeLocalOnly)
	n.option("Logical_Router", r.Name, "no-learning", true, routing.NoLearning)
	n.option("Logical_Router", r.Name, "v4-prefix-nexthop", routing.V4PrefixNexthop, routing.V4PrefixNexthop.IsValid())
	n.option("Logical_Router", r.Name, "v6-prefix-nexthop", routing.V6PrefixNexthop, routing.V6PrefixNexthop.IsValid())
	for _, p := range r.Ports {
		n.do("lrp-add", r.Name, p.Name, p.MAC)
		for _, network := range p.Networks {
			n.words = append(n.words, network.String())
		}
		n.do("lsp-add-router-port", p.Switch, p.Name+"-peer", p.Name)
		portOption(n, p.Name, "maintain-vrf", cmp.Or(p.DynamicRouting.MaintainVRF, &routing.MaintainVRF))
		portOption(n, p.Name, "redistribute", p.DynamicRouting.Redistribute)
		portOption(n, p.Name, "redistribute-local-only", p.DynamicRouting.RedistributeLocalOnly)
		n.option("Logical_Router_Port", p.Name, "port-name", p.DynamicRouting.PortName, p.DynamicRouting.PortName != "")
	}
	for _, route := range r.StaticRoutes {
		if route.Nexthop.Discard {
			n.do("lr-route-add", r.Name, route.Prefix, "discard")
		} else {
			n.do("--ecmp", "lr-route-add", r.Name, route.Prefix, route.Nexthop.Addr)
		}
	}
	for _, nat := range r.NAT {
		n.do("lr-nat-add", r.Name, nat.Type, nat.ExternalIP, strings.TrimSuffix(nat.LogicalIP.String(), "/32"))
	}
	for _, lb := range r.LoadBalancers {
		n.do("lb-add", lb.Name, netip.AddrPortFrom(lb.VIP.Addr, lb.VIP.Port), netip.AddrPortFrom(lb.Backends[0].Addr, lb.Backends[0].Port), cmp.Or(lb.Protocol, config.TCP))
		n.do("lr-lb-add", r.Name, lb.Name)
	}
}

func giveToOVN(h *lab.Host, c *config.Config) {
	var n northbound
	bindings := []string{"set Open_vSwitch . external_ids:dynamic-routing-port-mapping=mapped=wan1"}
	for _, s := range c.Switches {
		n.do("ls-add", s.Name)
		for _, p := range s.Ports {
			n.do("lsp-add", s.Name, p.Name)
			n.do("lsp-set-addresses", p.Name, fmt.Sprint(p.MAC, " ", strings.Trim(fmt.Sprint(p.IPs), "[]")))
			if strings.HasPrefix(string(p.Name), "here") {
				bindings = append(bindings, fmt.Sprintf("add-port br-int %s -- set interface %[1]s external_ids:iface-id=%[1]s", p.Name))
			}
		}
	}
	for _, r := range c.Routers {
		n.addRouter(r)
	}
	h.OVS.Vsctl(bindings...)
	h.OVS.Run(append([]string{"ovn-nbctl", "--wait=hv"}, n.words...)...)
}

func prepareForOracle(h *lab.Host) {
	commands := []string{"link add wan1 up type dummy", "link add wan2 up type dummy"}
	var routes6 []string
	for i, c := range oracleCases {
		commands = append(commands, fmt.Sprintf("link add here%02d type dummy\nlink set here%02[1]d addrgenmode none\nlink set here%02[1]d up", i))
		if table := 100 + i; strings.Contains(c.routing, "prefix-nexthop") {
			commands = append(commands, fmt.Sprint("route add 100.64.0.0/24 dev wan1 table ", table))
			routes6 = append(routes6, fmt.Sprint("route add fd00:64::/64 dev wan1 table ", table))
		}
		for _, route := range c.heard {
			commands = append(commands, fmt.Sprint("route add table ", 100+i, " ", route))
		}
	}
	h.IP(append(commands, routes6...)...)
}

// outcome lists each table's advertised routes and VRF.
func outcome(t *testing.T, h *lab.Host) map[string][]string {
	lines := map[string][]string{}
	for _, r := range kernelRoutes(t, h.Namespace, "proto 84 table all") {
		lines[r.Table] = append(lines[r.Table], r.String())
	}
	for _, vrf := range regexp.MustCompile(`(?m)^(\w+) +(\d+)$`).FindAllStringSubmatch(h.IP("vrf show"), -1) {
		lines[vrf[2]] = append(lines[vrf[2]], "VRF "+vrf[1])
	}
	return lines
}

func learnedByOVN(h *lab.Host, into map[string][]string) {
	tables := map[string]string{}
	for _, match := range regexp.MustCompile(`(?m)^([\w-]+),.*vrf-id=(\d+)`).FindAllStringSubmatch(sbList(h, "_uuid,external_ids", "Datapath_Binding"), -1) {
		tables[match[1]] = match[2]
	}
	for line := range strings.Lines(sbList(h, "datapath,ip_prefix,nexthop", "Learned_Route")) {
		row := strings.Split(strings.TrimSpace(line), ",")
		into[tables[row[0]]] = append(into[tables[row[0]]], fmt.Sprint("learned ", row[1], " ", row[2]))
	}
}

func sbList(h *lab.Host, columns, table string) string {
	return h.OVS.Run("ovn-sbctl", "--format=csv", "--data=bare", "--no-headings", "--columns="+columns, "list", table)
}

func without(lines, others []string) []string {
	lines = slices.DeleteFunc(slices.Clone(lines), func(line string) bool { return slices.Contains(others, line) })
	slices.Sort(lines)
	return slices.Compact(lines)
}

func TestSameTablesAsOVN(t *testing.T) {
	file := oracleFile(t)
	if !lab.InGuest() {
		t.Skip("it runs in the guest, which has OVN")
	}
	f := build(t, lab.Topology{BackToBack: true, NoBGP: true, Hosts: []lab.HostSpec{declaredHost("vtepd", "version: 1"), {Name: "ovn", Kind: lab.OVNChassis}}})
	ours, ovn := f.Host("vtepd"), f.Host("ovn")
	prepareForOracle(ours)
	prepareForOracle(ovn)
	ours.Agent.Reconfigure(func(c *config.Config) { *c = *file })
	giveToOVN(ovn, file)

	compared := 0
	lab.Eventually(t, "the same tables", func() (err error) {
		got, wanted := outcome(t, ours), outcome(t, ovn)
		learnedByOVN(ovn, wanted)
		for _, r := range lab.Ask(ours.Agent, (*api.Client).LearnedRoutes) {
			got[fmt.Sprint(r.Table)] = append(got[fmt.Sprint(r.Table)], fmt.Sprint("learned ", r.IPPrefix, " ", r.Nexthop))
		}
		compared = 0
		for i, c := range oracleCases {
			table := fmt.Sprint(100 + i)
			compared += len(without(wanted[table], nil))
			onlyOVN, onlyVtepd := without(wanted[table], got[table]), without(got[table], wanted[table])
			if !slices.Equal(onlyOVN, c.onlyOVN) || !slices.Equal(onlyVtepd, c.onlyVtepd) {
				err = errors.Join(err, fmt.Errorf("%s: only OVN has %q, and only vtepd %q", c.name, onlyOVN, onlyVtepd))
			}
		}
		return err
	})
	if t.Logf("%d routers gave OVN %d rows", len(oracleCases), compared); compared < 4*len(oracleCases) {
		t.Errorf("that is too few to prove much")
	}
}
