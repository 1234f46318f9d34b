package routers

import (
	"fmt"
	"net"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/config"
	"github.com/vtepd/vtepd/test/lab"
)

const translating = `version: 1
evpn: {local-ip: $VTEP}
switches:
  - name: web
    dynamic-routing: {vni: 1000, redistribute: [fdb, ip]}
    ports:
      - {name: near, mac: "02:00:00:00:01:0a", ips: [10.0.1.10, "fd00:1::10"]}
      - {name: remote, mac: "02:00:00:00:01:0b", ips: [10.0.1.11, "fd00:1::11"]}
      - {name: stranger}
  - name: office
    dynamic-routing: {vni: 2000, redistribute: [fdb, ip]}
    ports:
      - {name: desk, mac: "02:00:00:00:02:0a", ips: [10.0.2.10, "fd00:2::10"]}
routers:
  - name: edge
    ports:
      - {name: to-web, switch: web, mac: "02:00:00:00:01:01", networks: [10.0.1.1/24, "fd00:1::1/64"]}
      - {name: to-office, switch: office, mac: "02:00:00:00:02:01", networks: [10.0.2.1/24, "fd00:2::1/64"]}
      - {name: to-fabric, interface: outside, mac: "02:00:00:00:09:01", networks: [203.0.113.1/24, "2001:db8:9::1/64"], mtu: 1400}
    nat:
      - {type: dnat_and_snat, logical-ip: 10.0.1.11, external-ip: 203.0.113.11}
      - {type: snat, logical-ip: 10.0.2.0/24, external-ip: 203.0.113.1}
      - {type: snat, logical-ip: "fd00:2::/64", external-ip: "2001:db8:9::2"}
    load-balancers:
      - {name: tcp4, vip: "203.0.113.80:80", backends: ["10.0.1.10:8080", "10.0.1.11:8080"]}
      - {name: udp6, vip: "[2001:db8:9::80]:53", protocol: udp, backends: ["[fd00:1::10]:8080", "[fd00:1::11]:8080"]}
`

// Only h1 has the fabric's interface, and some of the workloads are on h2. OVN's fault c420b6fbf
// dropped a load balancer's packets on such a switch.
func TestConnectionsAcrossHosts(t *testing.T) {
	lab.OnMachineOnly(t)
	f := build(t, lab.Topology{BackToBack: true, Hosts: []lab.HostSpec{declaredHost("h1", translating), declaredHost("h2", translating)}})
	h1, h2 := f.Host("h1"), f.Host("h2")
	near, remote := h1.Connect("near", "02:00:00:00:01:0a", "10.0.1.10/24", "fd00:1::10/64"), h2.Connect("remote", "02:00:00:00:01:0b", "10.0.1.11/24", "fd00:1::11/64")
	stranger := h2.Connect("stranger", "02:00:00:00:01:0c", "10.0.1.12/24", "fd00:1::12/64")
	desk := h1.Connect("desk", "02:00:00:00:02:0a", "10.0.2.10/24", "fd00:2::10/64")
	outside := h1.Connect("outside", "02:00:00:00:09:0a", "203.0.113.200/24", "2001:db8:9::200/64")
	for _, w := range []*lab.Workload{near, remote, outside} {
		serve(t, w)
	}
	// The stranger's answers reach h2's router, which shares them with h1's.
	desk.Reach(append(stranger.Addresses(), remote.IPv4, remote.IPv6, near.IPv4, near.IPv6, outside.IPv4, outside.IPv6)...)

	lab.InEachMode(func(lab.Mode) {
		expectAnswers(t, outside, "tcp", "203.0.113.80:80", "near sees 203.0.113.200", "remote sees 203.0.113.200")
		expectAnswers(t, outside, "udp", "[2001:db8:9::80]:53", "near sees 2001:db8:9::200", "remote sees 2001:db8:9::200")
		expectAnswers(t, desk, "tcp", "203.0.113.80:80", "near sees 10.0.2.10", "remote sees 10.0.2.10")
		expectAnswers(t, near, "tcp", "203.0.113.80:80", "near sees 203.0.113.80", "remote sees 203.0.113.80")
		expectAnswers(t, outside, "udp", "203.0.113.11:8080", "remote sees 203.0.113.200")
		expectAnswers(t, desk, "tcp", "203.0.113.11:8080", "remote sees 203.0.113.11")
		expectAnswers(t, desk, "tcp", "203.0.113.200:8080", "outside sees 203.0.113.1")
		expectAnswers(t, desk, "udp", "[2001:db8:9::200]:8080", "outside sees 2001:db8:9::2")
		outside.Reach(addr("203.0.113.1"))
	}, h1, h2)

	// The backends learned the smaller MTU from errors about the packets that they really sent.
	lab.AwaitText(t, func() string { return near.IP("route get 203.0.113.200") }, true, "mtu 1400")
	lab.AwaitText(t, func() string { return remote.IP("route get 203.0.113.200") }, true, "mtu 1400")

	// The rest of a backend's traffic stays fast, as does an inside address's to the inside.
	f.ExpectFast(desk, remote, hookOf(h1), model.ReasonRoutedEncap, model.ReasonBridgedDecap)
	f.ExpectFast(near, remote, hookOf(h1), model.ReasonBridgedEncap, model.ReasonBridgedDecap)
	near.IP("link set eth0 mtu 1400")
	f.ExpectFast(near, outside, hookOf(h1), model.ReasonRoutedLocal)
	for _, h := range []*lab.Host{h1, h2} {
		expectDeclinedForNAT(t, h, func() {
			expectAnswers(t, desk, "tcp", "203.0.113.80:80", "near sees 10.0.2.10", "remote sees 10.0.2.10")
			expectAnswers(t, outside, "udp", "203.0.113.11:8080", "remote sees 203.0.113.200")
		})
	}
}

func TestEditsEndTheOldTranslations(t *testing.T) {
	_, h1 := oneHost(t, strings.Replace(translating, `, "[fd00:1::11]:8080"`, "", 1))
	near, desk := h1.Connect("near", "02:00:00:00:01:0a", "fd00:1::10/64"), h1.Connect("desk", "02:00:00:00:02:0a", "10.0.2.10/24", "fd00:2::10/64")
	outside := h1.Connect("outside", "02:00:00:00:09:0a", "203.0.113.200/24", "2001:db8:9::200/64")
	for _, w := range []*lab.Workload{near, desk, outside} {
		serve(t, w)
	}
	// Each keeps one socket.
	expectFrom := func(w *lab.Workload, to string) func(string) {
		var socket net.Conn
		w.Do(func() (err error) {
			socket, err = net.Dial("udp", to)
			return err
		})
		t.Cleanup(func() { socket.Close() })
		return func(answer string) {
			lab.AwaitText(t, func() string {
				greeting := make([]byte, 64)
				lab.Check(t, socket.SetDeadline(time.Now().Add(lab.Stretch(200*time.Millisecond))))
				_, errWrite := socket.Write(greeting)
				_, errRead := socket.Read(greeting)
				return fmt.Sprint(string(greeting), errWrite, errRead)
			}, true, answer)
		}
	}
	hidden, balanced := expectFrom(desk, "203.0.113.200:8080"), expectFrom(outside, "[2001:db8:9::80]:53")
	hidden("outside sees 203.0.113.1 ")
	balanced("near sees")
	h1.Agent.Reconfigure(func(c *config.Config) {
		c.Routers[0].NAT[1].ExternalIP.Addr, c.Routers[0].LoadBalancers[1].Backends[0].Addr = addr("203.0.113.2"), desk.IPv6
	})
	hidden("outside sees 203.0.113.2 ")
	balanced("desk sees")
}

const hubAndSpokes = `version: 1
evpn: {local-ip: $VTEP}
switches:
  - {name: shop, ports: [{name: till}]}
  - {name: transit}
routers:
  - name: hub
    dynamic-routing: {vrf-id: 10, redistribute: [hub-spoke, nat, lb]}
    ports:
      - {name: hub-fabric, interface: outside, mac: "02:00:00:00:09:01", networks: [203.0.113.1/24]}
      - {name: hub-spoke, peer: spoke-hub, mac: "02:00:00:00:07:01", networks: [169.254.0.0/31]}
      - {name: hub-transit, switch: transit, mac: "02:00:00:00:08:01", dynamic-routing: {redistribute: [lb]}}
  - name: spoke
    dynamic-routing: {vrf-id: 11}
    ports:
      - {name: spoke-hub, peer: hub-spoke, mac: "02:00:00:00:07:02", networks: [169.254.0.1/31]}
      - {name: spoke-shop, switch: shop, mac: "02:00:00:00:01:01", networks: [10.0.1.1/24]}
    static-routes:
      - {prefix: 0.0.0.0/0, nexthop: 169.254.0.0}
    nat:
      - {type: dnat, logical-ip: 10.0.1.10, external-ip: 192.168.50.10}
  - name: balancer
    ports:
      - {name: balancer-transit, switch: transit, mac: "02:00:00:00:08:02"}
      - {name: balancer-shop, switch: shop, mac: "02:00:00:00:01:02", networks: [10.0.1.2/24]}
    load-balancers:
      - {name: idle, vip: "192.168.60.1:80"}
`

func TestNeighboringRouters(t *testing.T) {
	lab.OnMachineOnly(t)
	_, h1 := oneHost(t, hubAndSpokes)
	till, outside := h1.Connect("till", "02:00:00:00:01:0a", "10.0.1.10/24"), h1.Connect("outside", "02:00:00:00:09:0a", "203.0.113.200/24")
	serve(t, till)
	till.IP("address add 172.16.0.1/32 dev lo")
	addDevice(h1, "wan")
	h1.IP("route add 172.16.0.0/16 via 10.0.1.10 dev wan onlink table 11 proto bgp")

	// As another host's hub would send it.
	h1.IP("route add 10.0.1.0/24 via 203.0.113.9 dev wan onlink table 10 proto bgp metric 20")
	lab.AwaitText(t, func() string { return strings.Join(learned(h1)(), "\n") }, true, "10.0.1.0/24 203.0.113.9 hub-fabric overridden")
	if listed := h1.Vtepd("check", h1.ConfigPath()); !regexp.MustCompile(`hub +hub-spoke +10.0.1.0/24 +- +hub-spoke`).MatchString(listed) || strings.Contains(listed, "0.0.0.0/0") {
		t.Errorf("check lists:\n%s", listed)
	}

	// The spoke's default route leads back to the hub, and so is not taken.
	lab.AwaitLines(t, "the hub's table", advertised(t, h1.Namespace, 10), "10.0.1.0/24 1000", "172.16.0.0/16 1000", "192.168.50.10 1000", "192.168.60.1 100")
	lab.InEachMode(func(lab.Mode) {
		outside.Reach(till.IPv4, addr("172.16.0.1"), addr("192.168.50.10"))
		expectAnswers(t, outside, "tcp", "10.0.1.10:8080", "till sees 203.0.113.200")
		expectAnswers(t, outside, "tcp", "192.168.50.10:8080", "till sees 192.168.50.10")
		expectError(t, outside, "10.0.1.10", 2, 10, "time exceeded, code 0, mtu 0, from 169.254.0.1")
	}, h1)

	h1.IP("route flush table 11")
	lab.AwaitLines(t, "the hub's table", advertised(t, h1.Namespace, 10), "10.0.1.0/24 1000", "192.168.50.10 1000", "192.168.60.1 100")
	outside.Lose(addr("172.16.0.1"))
}
