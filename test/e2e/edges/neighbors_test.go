package edges

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/api"
	"github.com/vtepd/vtepd/test/lab"
)

// silence leaves a workload nothing to send but what the test makes it send.
func silence(w, peer *lab.Workload) {
	w.Sysctl("ipv6/conf/eth0/disable_ipv6=1")
	w.IP("neighbor flush dev eth0", fmt.Sprintf("neighbor replace %s lladdr %s dev eth0", peer.IPv4, peer.MAC))
}

func TestBusyMACsStayAndIdleOnesExpire(t *testing.T) {
	topology := lab.NetworksOf(lab.Tenant{}).TwoHosts()
	topology.Hosts[1].Workloads = topology.Hosts[1].Workloads[:1]
	withAndWithout(t, topology, func(t *testing.T, fabric *lab.Fabric, fast bool) {
		h1, h2, busy, idle, far := fabric.Host("h1"), fabric.Host("h2"), fabric.Workload("blue1"), fabric.Workload("blue1b"), fabric.Workload("blue2")
		silence(busy, far)
		silence(idle, far)
		far.Reach(busy.IPv4, idle.IPv4)
		far.IP("neighbor flush dev eth0")
		h2.AwaitEntries(idle.MAC + " dev vxlan100")
		streams := lab.Streams{busy.StartStream(far.At(far.IPv4))}
		h1.IP("link set br100 type bridge ageing_time 200")

		h1.AwaitNoEntries(idle.MAC)
		h2.AwaitNoEntries(idle.MAC)
		var meter lab.Meter
		if fast {
			meter = h1.Meter()
		}
		// Two ageing times. An entry that expired would be learned again at once, but not unseen.
		watcher := h1.Start("bridge", "monitor", "fdb")
		streams.Await(4000)
		if events := watcher.Output(); strings.Contains(events, busy.MAC) {
			t.Errorf("the busy MAC has changed:\n%s", events)
		}
		if fast {
			// One packet in each 32nd of the ageing time.
			if c := meter.Counters(); c.Count(model.ReasonRefresh) < 32 || c.Share() < 0.9 {
				t.Errorf("%+v", c)
			}
		}
		streams.ExpectNoLoss()
	})
}

func TestNeighborsAreProbed(t *testing.T) {
	withAndWithout(t, lab.Default().TwoHosts(), func(t *testing.T, fabric *lab.Fabric, _ bool) {
		h1, spine, green1, red2 := fabric.Host("h1"), fabric.Spine(0), fabric.Workload("green1"), fabric.Workload("red2")
		for _, table := range []string{"ipv4/neigh/br200/", "ipv6/neigh/br200/", "ipv4/neigh/up0/"} {
			h1.Sysctl(table+"base_reachable_time_ms=500", table+"delay_first_probe_time=1", table+"retrans_time_ms=100")
		}
		h1.IP("neighbor flush dev br200", "neighbor flush dev up0")
		fabric.AwaitHostRoutes()

		t.Log("a workload changes its MAC and says nothing")
		streams := lab.Streams{red2.StartStream(green1.At(green1.IPv4)), red2.StartStream(green1.At(green1.IPv6))}
		streams.Await(10)
		green1.IP("link set eth0 address 02:00:00:00:02:77")
		streams.Await(1000)

		t.Log("so does the spine")
		streams = lab.Streams{green1.StartStream(red2.At(red2.IPv4))}
		streams.Await(10)
		spine.IP("link set h1 address 02:00:00:00:77:77")
		streams.Await(1000)
	})
}

func TestStickyMACDoesNotMove(t *testing.T) {
	withAndWithout(t, lab.Default().TwoHosts(), func(_ *testing.T, fabric *lab.Fabric, _ bool) {
		h1, owner, impostor, far := fabric.Host("h1"), fabric.Workload("blue2"), fabric.Workload("blue1b"), fabric.Workload("blue1")
		fabric.Host("h2").Bridge("fdb replace " + owner.MAC + " dev blue2 master static sticky")
		h1.AwaitEntries(owner.MAC + " dev vxlan100 extern_learn sticky")
		far.Reach(owner.IPv4)

		impostor.IP("link set eth0 address "+owner.MAC, fmt.Sprintf("neighbor replace %s lladdr %s dev eth0", far.IPv4, far.MAC))
		streams := lab.Streams{impostor.StartStream(far.At(far.IPv4)), far.StartStream(owner.At(owner.IPv4))}
		streams.Await(500)
		streams.ExpectNoLoss()
	})
}

func TestSuppression(t *testing.T) {
	t.Parallel()
	fabric := lab.Build(t, lab.Default().TwoHosts())
	h1, blue1, blue2 := fabric.Host("h1"), fabric.Workload("blue1"), fabric.Workload("blue2")
	agent := h1.StartAgent()
	fabric.AwaitHostRoutes()
	lab.AwaitRows(agent, (*api.Client).Neighbors, func(n api.Neighbor) bool { return n.IP == blue2.IPv4 || n.IP == blue2.IPv6 }, 2)
	answered := func() (arp, nd uint64) {
		meter := h1.Meter()
		// One may be left to the bridge, as a refresh.
		for range 3 {
			blue1.IP("neighbor flush dev eth0")
			blue1.Reach(blue2.Addresses()...)
		}
		return meter.Counters().Count(model.ReasonARPAnswered), meter.Counters().Count(model.ReasonNDAnswered)
	}
	if arp, nd := answered(); arp < 2 || nd < 2 {
		t.Errorf("%d ARP requests and %d solicitations were answered", arp, nd)
	}

	t.Log("duplicate address detection still reaches the kernel, which answers it")
	blue1b, meter := fabric.Workload("blue1b"), h1.Meter()
	blue1b.Sysctl("ipv6/conf/eth0/accept_dad=1")
	blue1b.IP("address add " + blue1.IPv6.String() + "/64 dev eth0")
	lab.Eventually(t, "the duplicate to be found", func() error {
		if addresses := blue1b.IP("address show dev eth0"); !strings.Contains(addresses, "dadfailed") {
			return fmt.Errorf("%s", addresses)
		}
		return nil
	})
	if count := meter.Counters().Count(model.ReasonNDAnswered); count != 0 {
		t.Errorf("%d probes were answered", count)
	}

	t.Log("br_netfilter shows solicitations to the firewall first")
	h1.IP("link set br100 type bridge nf_call_ip6tables 1")
	h1.Nft("table ip6 nd { chain c { type filter hook prerouting priority 0; icmpv6 type nd-neighbor-solicit drop; }; }")
	lab.Eventually(t, "solicitations to be dropped", func() error {
		blue1.IP("neighbor flush dev eth0")
		if _, err := os.Stat("/proc/sys/net/bridge"); err == nil && blue1.Ping(blue2.IPv6, 1, lab.Patience/100) == nil {
			return errors.New("one was answered")
		}
		return nil
	})
	h1.Nft("flush ruleset")

	h1.Bridge("link set dev vxlan100 neigh_suppress off")
	lab.Eventually(t, "suppression to end", func() error {
		if arp, nd := answered(); arp+nd > 0 {
			return fmt.Errorf("%d were answered", arp+nd)
		}
		return nil
	})
}

// The fast path enters a veth's other end directly, which skips what that end would check.
func TestWorkloadKeepsItsOwnChecks(t *testing.T) {
	withAndWithout(t, lab.Default().TwoHosts(), func(t *testing.T, fabric *lab.Fabric, _ bool) {
		blue1, blue2 := fabric.Workload("blue1"), fabric.Workload("blue2")
		blue1.Reach(blue2.IPv4)
		blue2.IP("link set eth0 mtu 1300")
		lab.Eventually(t, "large frames to be dropped", func() error {
			if output, err := blue1.TryRun("", "ping", "-c", "2", "-i", "0.01", "-W", "0.3", "-s", "1400", blue2.IPv4.String()); err == nil {
				return fmt.Errorf("%s", output)
			}
			return nil
		})

		blue2.IP("link set eth0 mtu 1500")
		blue2.Host.Run("tc", "qdisc", "add", "dev", "blue2", "root", "pfifo", "limit", "0")
		blue1.Lose(blue2.IPv4)
		blue2.Host.Run("tc", "qdisc", "delete", "dev", "blue2", "root")
		blue1.Reach(blue2.IPv4)

		blue1.IP(fmt.Sprintf("neighbor replace %s lladdr %s dev eth0", blue2.IPv4, blue2.MAC))
		blue2.IP("link set eth0 address 02:00:00:00:01:77")
		blue1.Lose(blue2.IPv4)
	})
}

func TestRoutingStopsAsTheKernelsDoes(t *testing.T) {
	withAndWithout(t, lab.Default().TwoHosts(), func(_ *testing.T, fabric *lab.Fabric, _ bool) {
		h1, blue1, green1 := fabric.Host("h1"), fabric.Workload("blue1"), fabric.Workload("green1")
		far := lab.Network{N: 9}.IPv6(9)
		green1.IP("address add " + far.String() + " dev lo")
		h1.IP(fmt.Sprintf("route add %s via %s expires 3", far, green1.IPv6))
		blue1.Reach(far)
		blue1.Lose(far)

		// The replies would be lost in any case, so this watches one direction.
		blue1.IP(fmt.Sprintf("neighbor replace %s lladdr %s dev eth0", blue1.Network.IPv6(1), lab.GatewayMAC))
		stream := blue1.StartStream(green1.At(green1.IPv6))
		lab.Streams{stream}.Await(10)
		h1.Sysctl("ipv6/conf/br100/disable_ipv6=1")
		stream.AwaitSilence()
	})
}
