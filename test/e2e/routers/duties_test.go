package routers

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/icmp"
	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/test/lab"
)

// Neither workload's addresses are declared, so the router must resolve them.
const twoSubnets = `version: 1
evpn: {local-ip: $VTEP}
switches:
  - {name: left, fdb-age-threshold: 4, ports: [{name: wide}]}
  - {name: right, fdb-age-threshold: 4, ports: [{name: narrow}]}
routers:
  - name: r
    ports:
      - {name: r-left, switch: left, mac: "02:00:00:00:01:01", networks: [10.0.1.1/24, "fd00:1::1/64"]}
      - {name: r-right, switch: right, mac: "02:00:00:00:02:01", networks: [10.0.2.1/24, "fd00:2::1/64"], mtu: 1400}
    static-routes:
      - {prefix: 172.16.0.0/16, nexthop: "fd00:2::10"}
`

// provoke sends datagrams until an ICMP error quotes one, and describes that.
func provoke(t *testing.T, from *lab.Workload, to netip.Addr, ttl, size int) string {
	t.Helper()
	network, protocol, level, option := "ip4:icmp", unix.IPPROTO_ICMP, unix.IPPROTO_IP, unix.IP_TTL
	if to.Is6() {
		network, protocol, level, option = "ip6:ipv6-icmp", unix.IPPROTO_ICMPV6, unix.IPPROTO_IPV6, unix.IPV6_UNICAST_HOPS
	}
	var errorsHeard net.PacketConn
	var socket *net.UDPConn
	from.Do(func() (err error) {
		if errorsHeard, err = net.ListenPacket(network, ""); err == nil {
			socket, err = net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(to, 8080)))
		}
		return err
	})
	defer errorsHeard.Close()
	defer socket.Close()
	lab.Check(t, lab.SetOption(socket, level, option, ttl))
	from.Run("ip", "-4", "route", "flush", "cache")
	from.Run("ip", "-6", "route", "flush", "cache")

	var description string
	lab.Eventually(t, "an ICMP error about "+to.String(), func() error {
		// An earlier error fails one write.
		_, _ = socket.Write(make([]byte, size))
		buffer := make([]byte, 1500)
		lab.Check(t, errorsHeard.SetReadDeadline(time.Now().Add(lab.Stretch(300*time.Millisecond))))
		for {
			length, sender, err := errorsHeard.ReadFrom(buffer)
			if err != nil {
				return err
			}
			message, err := icmp.ParseMessage(protocol, buffer[:length])
			if err == nil && strings.Contains(string(buffer[min(length, 8):length]), string(to.AsSlice())) && buffer[0] < 128 {
				description = fmt.Sprintf("%v, code %d, mtu %d, from %s", message.Type, message.Code, int(buffer[6])<<8|int(buffer[7]), sender)
				return nil
			}
		}
	})
	// The kernel passes on only an error with the right checksums and quotation.
	if size < 100 {
		return description
	}
	lab.AwaitText(t, func() string { return from.IP("route get " + to.String()) }, true, "mtu 1400")
	return description
}

func expectError(t *testing.T, from *lab.Workload, to string, ttl, size int, wanted string) {
	t.Helper()
	if got := provoke(t, from, addr(to), ttl, size); got != wanted {
		t.Errorf("to %s: %s, and not %s", to, got, wanted)
	}
}

func TestRouterDuties(t *testing.T) {
	for _, fallback := range []string{"ovs", "linux"} {
		t.Run(fallback, func(t *testing.T) {
			file := strings.Replace(twoSubnets, "\n", "\nfallback: "+fallback+"\n", 1)
			if lab.InGuest() {
				file = strings.ReplaceAll(file, "fdb-age-threshold: 4, ", "")
			}
			_, h1 := oneHost(t, file)
			wide, narrow := h1.Connect("wide", "02:00:00:00:01:0a", "10.0.1.10/24", "fd00:1::10/64"), h1.Connect("narrow", "02:00:00:00:02:0a", "10.0.2.10/24", "fd00:2::10/64")
			narrow.IP("link set eth0 mtu 1400", "address add 172.16.0.1/32 dev lo")

			round := 0
			duties := func(lab.Mode) {
				wide.IP("neighbor flush dev eth0")
				wide.Reach(addr("10.0.1.1"), addr("fd00:1::1"), addr("10.0.2.1"), addr("fd00:2::1"))
				wide.Run("sh", "-c", "ip neighbor show fd00:1::1 | grep -q 'lladdr 02:00:00:00:01:01 router'")

				// The router has never heard of these.
				round++
				fresh := []netip.Addr{addr(fmt.Sprint("10.0.2.10", round)), addr(fmt.Sprint("fd00:2::10", round))}
				narrow.IP(fmt.Sprintf("address add %s/32 dev eth0", fresh[0]), fmt.Sprintf("address add %s/128 dev eth0", fresh[1]))
				wide.Reach(append(fresh, addr("172.16.0.1"))...)

				expectError(t, wide, "10.0.2.10", 1, 10, "time exceeded, code 0, mtu 0, from 10.0.1.1")
				expectError(t, wide, "fd00:2::10", 1, 10, "time exceeded, code 0, mtu 0, from fd00:1::1")
				expectError(t, wide, "10.0.2.10", 9, 1420, "destination unreachable, code 4, mtu 1400, from 10.0.1.1")
				expectError(t, wide, "fd00:2::10", 9, 1420, "packet too big, code 0, mtu 1400, from fd00:1::1")
				expectError(t, wide, "fd00:9::9", 9, 10, "destination unreachable, code 0, mtu 0, from fd00:1::1")
			}
			if lab.InGuest() {
				duties(lab.Accelerated)
			} else {
				lab.InEachMode(duties, h1)
			}

			// TCP finds the smaller MTU by itself.
			narrow.IP("link set eth0 mtu 1500")
			wide.Run("sh", "-c", "ip -4 route flush cache; ip -6 route flush cache")
			for _, ends := range lab.Endpoints(wide, narrow) {
				client, server := wide.ConnectTCP(ends[1])
				lab.Check(t, errors.Join(lab.Transfer(client, server, 1<<18), client.Close()))
			}
			wide.Lose(h1.VTEP.Next())
			if lab.InGuest() {
				h1.AwaitFast(wide.At(wide.IPv6), narrow.At(narrow.IPv6))
				return
			}

			// Under traffic no neighbour expires, though the workloads never ask again.
			for w, subnet := range map[*lab.Workload]int{wide: 1, narrow: 2} {
				w.IP(fmt.Sprintf("neighbor replace 10.0.%d.1 lladdr 02:00:00:00:0%[1]d:01 dev eth0", subnet), fmt.Sprintf("neighbor replace fd00:%d::1 lladdr 02:00:00:00:0%[1]d:01 dev eth0", subnet))
			}
			wide.Reach(narrow.Addresses()...)
			narrow.Reach(wide.Addresses()...)
			streams, started := lab.Streams{wide.StartStream(narrow.At(narrow.IPv4)), narrow.StartStream(wide.At(wide.IPv6))}, time.Now()
			meter := h1.Meter()
			for time.Since(started) < 6*time.Second {
				streams.Await(100)
			}
			streams.ExpectNoLoss()
			if counters := meter.Counters(); counters.Count(model.ReasonRoutedLocal) < counters.Fallback {
				t.Errorf("%+v", counters)
			}
		})
	}
}
