package operate

import (
	"bytes"
	"fmt"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/api"
	"github.com/vtepd/vtepd/test/lab"
)

// witness sends traced packets for real, at the far ends of h1's devices.
type witness struct {
	scene
	t    *testing.T
	ends map[string]*lab.PacketSocket
}

func newWitness(t *testing.T, s scene) witness {
	w := witness{s, t, map[string]*lab.PacketSocket{"up0": s.Host("h2").OpenPacketSocket("up0", unix.ETH_P_ALL)}}
	for _, workload := range []*lab.Workload{s.blue1, s.blue1b, s.green1} {
		w.ends[workload.Port] = workload.OpenPacketSocket("eth0", unix.ETH_P_ALL)
	}
	return w
}

// confirm fails unless the trace gives a reason, and the same packet, really sent, is counted under it
// and comes out where and as the trace said.
func (w witness) confirm(reason model.Reason, flags string) {
	w.t.Helper()
	var trace api.Trace
	lab.Eventually(w.t, fmt.Sprintf("`trace %s` to give %s", flags, reason), func() error {
		if trace = decode[api.Trace](w.t, vtepd(w.h1, "trace -o json "+flags)); string(trace.Verdict.Reason) != reason.String() {
			return fmt.Errorf("%+v", trace.Steps)
		}
		return nil
	})
	v := trace.Verdict
	if !v.Forwarded && !bytes.Equal(trace.Output, v.Data) {
		w.t.Errorf("%s: a declined packet has changed", flags)
	}
	// Any one packet may be taken for a refresh.
	lab.Eventually(w.t, fmt.Sprintf("a real packet to do as `trace %s` says", flags), func() error {
		meter := w.h1.Meter()
		// On a slow machine a refresh is due in every round, and this packet takes it.
		lab.Check(w.t, w.ends[v.From.Device].Send(v.Data))
		for _, end := range w.ends {
			end.Waiting()
		}
		lab.Check(w.t, w.ends[v.From.Device].Send(v.Data))
		var came [][]byte
		return lab.Briefly(func() error {
			if counters := meter.Counters(); counters.Of(v.Hook, v.Reason).Packets == 0 {
				return fmt.Errorf("%s counted no %s: %+v", v.Hook, v.Reason, counters)
			}
			if v.Forwarded {
				came = append(came, w.ends[v.To.Device].Waiting()...)
			}
			if v.Forwarded && !slices.ContainsFunc(came, func(frame []byte) bool { return bytes.Equal(withoutID(v, frame), withoutID(v, trace.Output)) }) {
				return fmt.Errorf("want on %s\n%x, got\n%x", v.To.Device, trace.Output, came)
			}
			return nil
		})
	})
}

// withoutID blanks the outer IPv4 ID, which is random, and the checksum over it.
func withoutID(v api.Verdict, frame []byte) []byte {
	const id, checksum = 14 + 4, 14 + 10
	if frame = slices.Clone(frame); v.To.VTEP.IsValid() {
		clear(frame[id:][:2])
		clear(frame[checksum:][:2])
	}
	return frame
}

func TestTraceAgreesWithRealPackets(t *testing.T) {
	for hook, flags := range map[string][]string{"tc": nil, "xdp": {"--uplink-hook=xdp", "--port-hook=xdp"}} {
		t.Run(hook, func(t *testing.T) {
			if hook == "tc" {
				// In the guest, XDP passes everything on to TC.
				lab.OnMachineOnly(t)
			}
			s := build(t, hook == "xdp")
			s.h1.StartAgent(flags...)
			w := newWitness(t, s)
			for family := range 2 {
				between := func(from, to *lab.Workload) string {
					return fmt.Sprintf("--src %s --dst %s ", from.Addresses()[family], to.Addresses()[family])
				}
				w.confirm(model.ReasonBridgedLocal, between(s.blue1, s.blue1b))
				w.confirm(model.ReasonRoutedLocal, between(s.blue1, s.green1)+"--protocol tcp")
				w.confirm(model.ReasonBridgedEncap, between(s.blue1, s.blue2)+"--protocol udp --size 1500")
				w.confirm(model.ReasonRoutedEncap, between(s.blue1, s.grey2)+"--protocol udp --dst-port 53")
				w.confirm(model.ReasonBridgedDecap, between(s.blue2, s.blue1))
				w.confirm(model.ReasonRoutedDecap, between(s.grey2, s.green1)+"--vtep 192.0.2.2 --vni 5000")
				w.confirm(model.ReasonTTLExceeded, between(s.blue1, s.grey2)+"--ttl 1")
			}

			const fromBlue, toBlue = "--port blue1 --dst ", " --src 10.1.0.13 --dst 10.1.0.11 --src-mac 02:00:00:00:01:0d --dst-mac 02:00:00:00:01:0b"
			w.confirm(model.ReasonARPAnswered, fromBlue+"10.1.0.13 --protocol arp")
			for _, group := range []string{"224.0.0.5", "10.1.0.255", "255.255.255.255", "ff02::1"} {
				w.confirm(model.ReasonMulticast, fromBlue+group)
			}
			w.confirm(model.ReasonNoRoute, fromBlue+"203.0.113.9")
			w.confirm(model.ReasonForHost, fromBlue+"10.2.0.1")
			w.confirm(model.ReasonNoNeighbor, fromBlue+"10.2.0.99")
			w.confirm(model.ReasonUnknownMAC, fromBlue+"10.1.0.99 --dst-mac 02:00:00:00:01:63")
			w.confirm(model.ReasonUnknownVTEP, "--vtep 192.0.2.99 --vni 100"+toBlue)
			w.confirm(model.ReasonUnknownVNI, "--vtep 192.0.2.2 --vni 999"+toBlue)

			s.h1.IP("link set green1 mtu 1400")
			w.confirm(model.ReasonTooBig, fromBlue+"10.2.0.11 --size 1450")
			s.h1.Run("nft", "add table ip f; add chain ip f f { type filter hook forward priority 0; }; add rule ip f f tcp dport 25 drop")
			w.confirm(model.ReasonFirewall, fromBlue+"10.2.0.11")
			vtepd(s.h1, "pause")
			w.confirm(model.ReasonNoLease, fromBlue+"10.1.0.12")
		})
	}
}

func TestTraceExplainsAndLeavesNoMark(t *testing.T) {
	s := start(t)
	watching := launch(s.h1, "monitor --ip 10.4.0.0/24")
	watching.AwaitOutput("Listening")
	far, meter := s.Host("h2").OpenPacketSocket("up0", unix.ETH_P_ALL), s.h1.Meter()

	text := vtepd(s.h1, "trace --src 10.1.0.11 --dst 10.4.0.77 --protocol tcp --dst-port 443")
	expectLines(t, text, `packet +tcp 10.1.0.11:49152 > 10.4.0.77:443, ttl 64`, `port +blue1$`, `vni +VNI 100 \(br100\)`,
		`fdb +02:00:5e:00:01:01 is the gateway of VRF default`, `route +10.4.0.0/24 in VRF default`, `nexthop +192.0.2.2 in VNI 5000`,
		`vtep +192.0.2.2, in VNI 5000`, `uplink +up0, to `, `output +up0: .* ttl 63`, `verdict +fast path \(tc\), routed_encap`)

	if count := meter.Counters().Count(model.ReasonRoutedEncap); count > 0 {
		t.Errorf("the trace was counted %d times", count)
	}
	if slices.ContainsFunc(far.Waiting(), func(frame []byte) bool { return bytes.Contains(frame, []byte{10, 4, 0, 77}) }) {
		t.Error("the trace's packet was sent")
	}
	watching.Stop(unix.SIGINT)
	expectLines(t, watching.Output(), `Packets: 0\.`)

	for line, wanted := range map[string]string{
		"--dst 10.1.0.12": "say where the packet comes from",
		"--vtep 192.0.2.2 --vni 999 --dst 10.1.0.12":   "no such VNI or VLAN",
		"--src 10.1.0.11 --dst 10.1.0.12 --uplink up0": "the sender is at port blue1",
		"--port blue1":                                 "--dst is missing",
		"--port nothing --dst 10.1.0.12":               `--port "nothing": no such device`,
		"--port br100 --dst 10.1.0.12":                 "is no port of an EVPN network",
		"--src 10.1.0.99 --dst 10.1.0.12":              "at no known port or VTEP",
		"--src 10.1.0.11 --dst fd00:1::12":             "different families",
		"--port blue1 --dst 10.1.0.99":                 "give --dst-mac",
		"--port blue1 --dst 10.1.0.12 --protocol sctp": "sctp",
		"--port blue1 --dst 10.1.0.12 --ttl 256":       "from 1 to 255",
		"--port blue1 --dst example.org":               "want an IPv4 or IPv6 address",
	} {
		expectRefusal(t, s.h1, "trace "+line, wanted)
	}
}
