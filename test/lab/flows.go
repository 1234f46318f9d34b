package lab

import (
	"math"
	"net"
)

const flows = 200

// Spread sends several datagrams on each of some flows, and returns the share of the flows that
// each witness saw. A witness counts packets, and may count a few of others too. Spread fails
// unless each flow keeps to one path.
func Spread(from Endpoint, to *net.UDPConn, witnesses ...func() uint64) []float64 {
	const datagrams = 12
	t, shares := from.t, make([]float64, len(witnesses))
	t.Helper()
	for flow := range flows {
		before := make([]uint64, len(witnesses))
		for i, witness := range witnesses {
			before[i] = witness()
		}
		socket := from.DialUDP(to)
		for range datagrams {
			_, err := socket.Write([]byte{byte(flow)})
			Check(t, err)
			Check(t, expectDatagram(to, []byte{byte(flow)}))
		}
		socket.Close()

		// A refresh takes the kernel's choice of path.
		most, path := uint64(0), 0
		for i, witness := range witnesses {
			if seen := witness() - before[i]; seen > most {
				most, path = seen, i
			}
		}
		if most < datagrams-2 {
			t.Fatalf("flow %d took several paths: at most %d of its %d packets took one", flow, most, datagrams)
		}
		shares[path] += 1.0 / flows
	}
	return shares
}

// ExpectShares allows for the chance in the ports of Spread's flows, by five standard deviations.
func ExpectShares(t T, got []float64, wanted ...float64) {
	t.Helper()
	for i, share := range wanted {
		if math.Abs(got[i]-share) > 5*math.Sqrt(share*(1-share)/flows)+1e-9 {
			t.Fatalf("the flows' shares are %.2f, and not about %.2f", got, wanted)
		}
	}
}

// Received returns a witness of the packets that arrive on a device.
func (n *Namespace) Received(device string) func() uint64 {
	return func() uint64 { return n.Link(device).Statistics.RxPackets }
}
