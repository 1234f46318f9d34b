package config_test

import "testing"

func TestGatewayErrors(t *testing.T) {
	expectErrors(t, `version: 1
evpn: {local-ip: 192.0.2.1, virtual-vtep: [192.0.2.1, 192.0.2.9, "fe80::1"]}
switches:
  - {name: a, dynamic-routing: {vni: 5}, flood-list: [192.0.2.2, 192.0.2.2], ports: [{name: vm, mac: "02:00:00:00:00:01", ips: 10.0.1.10}]}
  - {name: b, flood-list: 192.0.2.2}
routers:
  - name: r
    virtual-mac: "02:00:00:00:00:01"
    loopback: [10.0.1.9, 10.9.0.1, 10.9.0.1]
    ports:
      - {name: p, switch: a, mac: "02:00:00:00:01:01", networks: 10.0.1.2/24, virtual-router-address: [10.0.1.10, 10.0.2.1]}
      - {name: q, switch: b, mac: "02:00:00:00:01:01", networks: 10.0.3.2/24, address-virtual: 10.0.3.1/24}
      - {name: i, interface: eth0, mac: "02:00:00:00:01:01", address-virtual: 10.0.4.1/24}
  - {name: s, ports: [{name: s, switch: b, mac: "02:00:00:00:01:02", address-virtual: 10.0.5.1/24}]}
`,
		`f:2: evpn.virtual-vtep[0]: this is in local-ip too: a gateway needs an address of its own beside the shared one`,
		`f:2: evpn.virtual-vtep[1]: an address of this family is already used on line 2`,
		`f:2: evpn.virtual-vtep[2]: want an address that is not link-local`,
		`f:4: switches[0].flood-list[1]: 192.0.2.2 is already used on line 4`,
		`f:5: switches[1].flood-list: the switch has no VNI`,
		`f:8: routers[0].virtual-mac: 02:00:00:00:00:01 is already used on line 4`,
		`f:9: routers[0].loopback[0]: this is on a port's network, where nothing would answer ARP or ND for it`,
		`f:9: routers[0].loopback[2]: 10.9.0.1 is already used on line 9`,
		`f:11: routers[0].ports[0].virtual-router-address[0]: 10.0.1.10 is already used on line 4`,
		`f:11: routers[0].ports[0].virtual-router-address[1]: this is on none of the port's networks: without a real address, use address-virtual`,
		`f:12: routers[0].ports[1].address-virtual: this stands alone: beside networks, use virtual-router-address`,
		`f:13: routers[0].ports[2].address-virtual: only a port on a switch can have a virtual address`,
		`f:14: routers[1].ports[0].address-virtual: the router needs a virtual-mac`)
}

func TestLinuxHasNoVirtualVTEP(t *testing.T) {
	expectErrors(t, `version: 1
fallback: linux
evpn: {local-ip: 192.0.2.1, virtual-vtep: 192.0.2.9}
switches: [{name: a, dynamic-routing: {vni: 5}, flood-list: 192.0.2.2}]
routers: [{name: r, loopback: 10.9.0.1}]
`,
		"f:3: evpn.virtual-vtep: this needs `fallback: ovs`: a Linux vxlan device sends from one address",
		"f:4: switches[0].flood-list: this needs `fallback: ovs`: vtepd's vxlan devices do not learn",
		"f:5: routers[0].loopback: this needs `fallback: ovs`: with Linux bridges, put the address on the VRF's device")
}
