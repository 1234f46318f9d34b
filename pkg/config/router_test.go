package config_test

import (
	"strings"
	"testing"

	"github.com/vtepd/vtepd/pkg/config"
)

func TestRouterErrors(t *testing.T) {
	expectErrors(t, `version: 1
switches:
  - {name: a, dynamic-routing: {vni: 5}, ports: [{name: vm, mac: "02:00:00:00:00:01", ips: 10.0.1.10}, {name: v, virtual-parents: nobody}]}
routers:
  - name: r
    dynamic-routing: {vrf-id: 0, l3vni: 5, redistribute: bgp, v6-prefix-nexthop: 192.0.2.1}
    ports:
      - {name: vm, switch: b, mac: "02:00:00:00:01:01", networks: [10.0.1.0/24, 10.0.2.1]}
      - {name: p, switch: a, mac: "02:00:00:00:00:01", networks: 10.0.1.10/24, routing-protocols: BGP}
      - {name: q, peer: p, interface: eth0, mac: "02:00:00:00:01:03", ipv6-ra-configs: {min-interval: 9, max-interval: 8}}
    static-routes: [{prefix: 10.9.0.1/16, nexthop: 10.0.1.9}, {prefix: 0.0.0.0/0, nexthop: 192.0.2.9}]
    nat: [{type: dnat, external-ip: 192.0.2.5, logical-ip: 10.0.1.0/24}, {type: snat, external-ip: "fd00::1", logical-ip: 10.0.1.10, logical-port: x}]
    load-balancers: [{name: l, vip: 192.0.2.5, backends: "10.0.1.10:80"}, {name: l, vip: "192.0.2.5:0"}]
  - {name: r, vrf-id: 7, ports: [{name: s, switch: a, mac: "02:00:00:00:01:04", dynamic-routing: {no-learning: true}}]}
`,
		`f:3: switches[0].ports[1].virtual-parents[0]: the switch has no port "nobody" with a mac`,
		`f:6: routers[0].dynamic-routing.vrf-id: "0": want a table from 1 to 4294967294`,
		`f:6: routers[0].dynamic-routing.redistribute[0]: "bgp": want connected, connected-as-host, static, nat, lb or hub-spoke`,
		`f:6: routers[0].dynamic-routing.v6-prefix-nexthop: want an IPv6 address`,
		`f:6: routers[0].dynamic-routing.l3vni: VNI 5 is already used on line 3`,
		`f:8: routers[0].ports[0].networks[0]: "10.0.1.0/24": want the port's own address, such as 10.0.1.1/24, and not the subnet's`,
		`f:8: routers[0].ports[0].networks[1]: "10.0.2.1": want the port's own address with a prefix length, such as 10.0.1.1/24`,
		`f:8: routers[0].ports[0].name: the name "vm" is already used on line 3`,
		`f:8: routers[0].ports[0].switch: there is no switch "b"`,
		`f:9: routers[0].ports[1].mac: 02:00:00:00:00:01 is already used on line 3`,
		`f:9: routers[0].ports[1].networks[0]: 10.0.1.10 is already used on line 3`,
		`f:9: routers[0].ports[1].routing-protocols: name the daemon's port too, with routing-protocol-redirect`,
		`f:10: routers[0].ports[2]: want one of switch, peer and interface`,
		`f:10: routers[0].ports[2].peer: no other router has a port "p"`,
		`f:10: routers[0].ports[2].ipv6-ra-configs.min-interval: this is more than max-interval`,
		`f:11: routers[0].static-routes[0].prefix: "10.9.0.1/16": it has bits set past its length: did you mean 10.9.0.0/16?`,
		`f:11: routers[0].static-routes[1].nexthop: this is on none of the router's networks, so the route needs an output-port`,
		`f:12: routers[0].nat[0].logical-ip: want one address: only snat takes a subnet`,
		`f:12: routers[0].nat[1].logical-ip: want the same family as external-ip`,
		`f:12: routers[0].nat[1].logical-port: no switch has a port "x"`,
		`f:13: routers[0].load-balancers[1].vip: "192.0.2.5:0": want a unicast address, perhaps with a port, such as 10.0.1.10:80 or [fd00::10]:80`,
		`f:13: routers[0].load-balancers[0].vip: this VIP is already used on line 12`,
		`f:13: routers[0].load-balancers[0].backends[0]: want a port on both the VIP and the backend, or on neither`,
		`f:13: routers[0].load-balancers[1].name: the name "l" is already used on line 13`,
		`f:14: routers[1]: unknown key "vrf-id": did you mean vrf-id, under dynamic-routing?`,
		`f:14: routers[1].name: the name "r" is already used on line 5`,
		`f:14: routers[1].ports[0].dynamic-routing: the router needs dynamic-routing too`)
}

func TestRouterClashes(t *testing.T) {
	expectErrors(t, `version: 1
switches: [{name: a, ports: [{name: r-l3vni, mac: "02:00:00:00:00:01", ips: 10.0.1.10}]}, {name: b}]
routers:
  - name: r
    dynamic-routing: {l3vni: 5, vrf-name: vtbr7}
    ports:
      - {name: p, switch: a, mac: "02:00:00:00:01:01", networks: [10.0.1.1/24, 10.0.1.2/24]}
      - {name: q, switch: b, mac: "02:00:00:00:01:02", networks: 10.0.1.3/24}
    nat: [{type: snat, external-ip: 10.0.1.10, logical-ip: 10.9.0.0/16}]
    load-balancers: [{name: l, vip: 192.0.2.5, backends: 192.0.2.5}]
`,
		`f:5: routers[0].dynamic-routing.vrf-name: FRR or vtepd has another use for this name`,
		`f:5: routers[0].dynamic-routing.l3vni: its port's name, "r-l3vni", is already used on line 2`,
		`f:8: routers[0].ports[1].networks[0]: the subnet 10.0.1.0/24 is already used on line 7`,
		`f:9: routers[0].nat[0].external-ip: 10.0.1.10 is already used on line 2`,
		`f:10: routers[0].load-balancers[0].backends[0]: this is the VIP's own address`)
}

func TestRouterOptionsThatNeedOVS(t *testing.T) {
	const file = `version: 1
switches: [{name: a}]
routers:
  - {name: r, dynamic-routing: {ROUTING}, ports: [{name: p, switch: a, mac: "02:00:00:00:01:01", PORT}], ROUTER}`
	for key, place := range map[string]string{
		"no-learning: true": "ROUTING", "v4-prefix-nexthop: 192.0.2.1": "ROUTING",
		"dynamic-routing: {port-name: x}": "PORT", "ipv6-ra-configs: {send-periodic: true}": "PORT",
		"routing-protocol-redirect: bgp0, routing-protocols: bgp":           "PORT",
		"nat: [{type: snat, external-ip: 192.0.2.1, logical-ip: 10.0.0.1}]": "ROUTER", "load-balancers: [{name: l, vip: 192.0.2.1}]": "ROUTER",
	} {
		text := strings.NewReplacer(place, key, "ROUTING", "", "PORT", "", "ROUTER", "").Replace(file)
		if _, err := config.Parse("f", []byte(text)); err != nil {
			t.Errorf("with OVS: %v", err)
		}
		name, _, _ := strings.Cut(key, ":")
		_, err := config.Parse("f", []byte(text+"\nfallback: linux"))
		if err == nil || !strings.Contains(err.Error(), name) || !strings.Contains(err.Error(), "this needs `fallback: ovs`") {
			t.Errorf("%s with Linux bridges: %v", key, err)
		}
	}
}
