package vvtep

import (
	"fmt"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/config"
	"github.com/vtepd/vtepd/test/lab"
)

const linuxFile = `version: 1
fallback: linux
evpn: {local-ip: $VTEP}
switches:
  - {name: blue, dynamic-routing: {vni: 100}, ports: [{name: blue1}, {name: blue2}]}
  - {name: green, dynamic-routing: {vni: 200}, ports: [{name: green1}, {name: green2}]}
routers:
  - name: gateway
    virtual-mac: "` + virtualMAC + `"
    ports:
      - {name: gateway-blue, switch: blue, mac: "02:00:00:00:99:0#", address-virtual: [10.1.0.1/24, "fd00:1::1/64"]}
      - name: gateway-green
        switch: green
        mac: "02:00:00:00:99:0#"
        networks: [10.2.0.20#/24, "fd00:2::20#/64"]
        virtual-router-address: [10.2.0.1, "fd00:2::1"]
`

func TestAnycastOnLinuxBridges(t *testing.T) {
	t.Parallel()
	host := func(number string) lab.HostSpec {
		return lab.HostSpec{Name: "h" + number, Kind: lab.DeclaredLinux, File: strings.ReplaceAll(linuxFile, "#", number)}
	}
	f := lab.Build(t, lab.Topology{BackToBack: true, Hosts: []lab.HostSpec{host("1"), host("2")}})
	h1, h2 := f.Host("h1"), f.Host("h2")
	blue1, green1, green2 := connect(h1, "blue", blue, 1), connect(h1, "green", green, 1), connect(h2, "green", green, 2)
	green1.Reach(green2.Addresses()...)
	f.ExpectFast(green1, blue1, "tc", model.ReasonRoutedLocal)

	wire := h2.OpenPacketSocket("up0", unix.ETH_P_ALL)
	green1.IP("neighbor flush dev eth0")
	green1.Reach(green.IPv4(1), green.IPv6(1), green.IPv4(201), green.IPv4(202), green.IPv6(202))
	for _, frame := range wire.Waiting() {
		if line := describe(frame); strings.HasSuffix(line, "for 10.2.0.1") || strings.HasSuffix(line, "for fd00:2::1") {
			t.Errorf("a request for the gateway has left its host: %s", line)
		}
	}
	entry := func(ip fmt.Stringer, mac string) string { return fmt.Sprintf("%s dev eth0 lladdr %s", ip, mac) }
	green1.AwaitEntries(entry(green.IPv4(1), virtualMAC), entry(green.IPv6(1), virtualMAC),
		entry(green.IPv4(201), "02:00:00:00:99:01"), entry(green.IPv4(202), "02:00:00:00:99:02"))
	blue1.AwaitEntries(entry(blue.IPv4(1), virtualMAC), entry(blue.IPv6(1), virtualMAC))

	// A workload that moves keeps its gateway.
	green2.Reach(green.IPv4(1))
	green2.MoveTo(h1)
	green2.Reach(blue1.Addresses()...)

	if output, err := h1.TryVtepd("ping", "--router", "gateway", "10.2.0.11"); err == nil || !strings.Contains(output, "the kernel routes") {
		t.Errorf("%s: %v", output, err)
	}
	h1.Agent.Reconfigure(func(c *config.Config) { c.Routers[0].Ports[1].VirtualRouterAddresses = nil })
	lab.AwaitText(t, func() string { return h1.IP("link show") + h1.Bridge("fdb show br vtbr200") + h1.Run("ip", "rule") }, false, "vtvr200", virtualMAC+" dev vtbr200")
}
