package edges

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/test/lab"
)

// expectPathMTU sends until the sender has learned an MTU, and then checks that TCP gets through.
func expectPathMTU(t *testing.T, from, to *lab.Workload, mtu int) {
	t.Helper()
	for _, ends := range lab.Endpoints(from, to) {
		socket := from.DialUDP(ends[1].ListenUDP())
		lab.Eventually(t, fmt.Sprint("a path MTU of ", mtu, " to ", ends[1].Addr), func() error {
			// It fails once after each ICMP error.
			_, _ = socket.Write(make([]byte, mtu-20))
			if route := from.IP("route get " + ends[1].Addr.String()); !strings.Contains(route, fmt.Sprint("mtu ", mtu)) {
				return errors.New(route)
			}
			return nil
		})
		client, server := from.ConnectTCP(ends[1])
		lab.Check(t, lab.Transfer(client, server, 1<<20))
	}
}

func TestMTUsChangeLive(t *testing.T) {
	topology := lab.Default().TwoHosts()
	topology.VxlanOptions = "df set"
	withAndWithout(t, topology, func(t *testing.T, fabric *lab.Fabric, fast bool) {
		h1, blue1, green1 := fabric.Host("h1"), fabric.Workload("blue1"), fabric.Workload("green1")
		h1.IP("link set br200 mtu 1480")
		expectPathMTU(t, blue1, green1, 1480)

		h1.IP("link set up0 mtu 1500")
		expectPathMTU(t, blue1, fabric.Workload("blue2"), 1450)

		// Only an ICMP error tells h1 of this one, and the kernel tells nobody.
		fabric.Spine(0).IP("link set h2 mtu 1400")
		expectPathMTU(t, blue1, fabric.Workload("blue2"), 1350)

		if fast {
			meter := h1.Meter()
			client, server := blue1.ConnectTCP(fabric.Workload("blue2").At(fabric.Workload("blue2").IPv4))
			lab.Check(t, lab.Transfer(client, server, 32<<20))
			meter.ExpectFast("tc")
		}
	})
}

func TestEveryCombinationOfOffloads(t *testing.T) {
	t.Parallel()
	fabric := lab.Build(t, lab.Default().TwoHosts())
	h1, h2, from, to := fabric.Host("h1"), fabric.Host("h2"), fabric.Workload("green1"), fabric.Workload("red2")
	h1.StartAgent()
	agent := h2.StartAgent()
	fabric.AwaitHostRoutes()

	switches := []struct {
		*lab.Namespace
		device   string
		features []string
	}{
		{from.Namespace, "eth0", []string{"tx-tcp-segmentation", "tx-tcp6-segmentation", "tx-udp-segmentation"}},
		{from.Namespace, "eth0", []string{"tx-checksum-ip-generic"}},
		{h1.Namespace, "up0", []string{"tx-udp_tnl-segmentation", "tx-udp_tnl-csum-segmentation"}},
		{h1.Namespace, "up0", []string{"tx-checksum-ip-generic"}},
		{h2.Namespace, "up0", []string{"rx-gro"}},
		{h2.Namespace, "red2", []string{"tx-checksum-ip-generic"}},
	}
	for combination := range 1 << len(switches) {
		for i, s := range switches {
			for _, feature := range s.features {
				s.SetFeatures(s.device, map[string]bool{feature: combination&(1<<i) == 0})
			}
		}
		agent.AwaitReady()
		sending, receiving := h1.Meter(), h2.Meter()
		receiving.LargeMayFallBack = true
		for _, ends := range lab.Endpoints(from, to) {
			client, server := from.ConnectTCP(ends[1])
			lab.Check(t, errors.Join(lab.Transfer(client, server, 2<<20), client.Close(), server.Close()))
			expectSegmentedUDP(t, ends[0], ends[1])
			lab.Check(t, from.Ping(ends[1].Addr, 200, lab.Patience))
		}
		sending.ExpectFast("tc")
		receiving.ExpectFast("tc")
	}
}

func expectSegmentedUDP(t *testing.T, from, to lab.Endpoint) {
	const segment, length = 1200, 10*1200 + 7
	receiver := to.ListenUDP()
	sender := from.DialUDP(receiver)
	data := bytes.Repeat([]byte("0123456789a"), length)[:length]
	lab.Check(t, errors.Join(lab.SetOption(sender, unix.SOL_UDP, unix.UDP_SEGMENT, segment), receiver.SetReadDeadline(time.Now().Add(lab.Patience))))
	_, err := sender.Write(data)
	lab.Check(t, err)
	for buffer := make([]byte, length); len(data) > 0; {
		got, err := receiver.Read(buffer)
		if wanted := data[:min(segment, len(data))]; err != nil || !bytes.Equal(buffer[:got], wanted) {
			t.Fatalf("a segment of %d bytes arrived as %d: %v", len(wanted), got, err)
		}
		data = data[got:]
	}
}

func TestFragments(t *testing.T) {
	withAndWithout(t, lab.Default().TwoHosts(), func(t *testing.T, fabric *lab.Fabric, fast bool) {
		from, to := fabric.Workload("green1"), fabric.Workload("red2")
		var meter lab.Meter
		if fast {
			meter = from.Host.Meter()
		}
		for _, addr := range to.Addresses() {
			if output := from.Run("ping", "-q", "-f", "-c", "100", "-w", "20", "-s", "9000", addr.String()); !strings.Contains(output, " 0% packet loss") {
				t.Error(output)
			}
		}
		if fast {
			meter.ExpectFast("tc")
		}
	})
}
