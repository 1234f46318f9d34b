package packet

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/gopacket/gopacket/layers"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/plan"
	"github.com/vtepd/vtepd/internal/sink/hooks"
)

// exchange is an ARP or ND message from one station about another.
type exchange struct {
	from, to station
	family   model.Family
	reply    bool
	router   bool
}

func (e exchange) bytes() []byte {
	if e.family == model.IPv6 {
		return e.neighborDiscovery()
	}
	const unpadded = 42
	dst, arp := layers.EthernetBroadcast, &layers.ARP{
		AddrType: layers.LinkTypeEthernet, Protocol: layers.EthernetTypeIPv4, Operation: layers.ARPRequest,
		SourceHwAddress: e.from.mac[:], SourceProtAddress: e.from.v4.AsSlice(), DstHwAddress: make([]byte, 6), DstProtAddress: e.to.v4.AsSlice(),
	}
	if e.reply {
		dst, arp.Operation, arp.DstHwAddress = e.to.mac[:], layers.ARPReply, e.to.mac[:]
	}
	return serialize(&layers.Ethernet{SrcMAC: e.from.mac[:], DstMAC: dst, EthernetType: layers.EthernetTypeARP}, arp)[:unpadded]
}

func (e exchange) neighborDiscovery() []byte {
	f := frame{srcMAC: e.from.mac, dstMAC: e.to.mac, src: e.from.v6, dst: e.to.v6, ttl: 255, protocol: layers.IPProtocolICMPv6}
	if e.reply {
		flags := map[bool]uint8{false: 0x60, true: 0xe0}[e.router]
		f.icmpType, f.payload = layers.ICMPv6TypeNeighborAdvertisement, serialize(&layers.ICMPv6NeighborAdvertisement{
			Flags: flags, TargetAddress: e.from.v6.AsSlice(), Options: layers.ICMPv6Options{{Type: layers.ICMPv6OptTargetAddress, Data: e.from.mac[:]}},
		})
		return f.bytes()
	}
	group := netip.MustParseAddr("ff02::1:ff00:0").As16()
	copy(group[13:], e.to.v6.AsSlice()[13:])
	f.dst, f.dstMAC = netip.AddrFrom16(group), model.MAC{0x33, 0x33, group[12], group[13], group[14], group[15]}
	f.icmpType, f.payload = layers.ICMPv6TypeNeighborSolicitation, serialize(&layers.ICMPv6NeighborSolicitation{
		TargetAddress: e.to.v6.AsSlice(), Options: layers.ICMPv6Options{{Type: layers.ICMPv6OptSourceAddress, Data: e.from.mac[:]}},
	})
	return f.bytes()
}

var answeredReasons = map[model.Family]model.Reason{model.IPv4: model.ReasonARPAnswered, model.IPv6: model.ReasonNDAnswered}

// suppressing turns suppression on, and returns a question that gets an answer.
func (h *host) suppressing(router bool) exchange {
	h.editPort(ingress, func(p *plan.Port) { p.Answers, p.VRF = true, vrf })
	h.editMAC(remoteBlue, func(e *plan.FDBEntry) { e.Suppresses = true })
	h.Neighbors.Set(model.Subnet{VNI: blue}, remoteBlue.ip(h.overlay), plan.Neighbor{MAC: remoteBlue.mac, Router: router})
	return exchange{from: sender, to: remoteBlue, family: h.overlay}
}

func TestAnswers(t *testing.T) {
	inEach(t, setting{underlay: model.IPv4}, plan.RolePort, func(t *testing.T, h *host, hook hooks.Hook) {
		for _, router := range []bool{false, true} {
			question := h.suppressing(router).bytes()
			wanted := exchange{from: remoteBlue, to: sender, family: h.overlay, reply: true, router: router}.bytes()
			padded := slices.Concat(question, make([]byte, max(60-len(question), 0)))
			for _, in := range [][]byte{question, padded} {
				sameFrame(t, h.install(t, hook).expect(answeredReasons[h.overlay], in), wanted)
			}
		}
	})
}

func TestQuestionsLeftToTheKernel(t *testing.T) {
	unanswered := func(name string, only setting, edit func(*host, *exchange)) declineCase {
		return declineCase{name, model.ReasonMulticast, only, func(h *host) []byte {
			question := h.suppressing(false)
			edit(h, &question)
			return question.bytes()
		}}
	}
	testDeclined(t, plan.RolePort, []declineCase{
		unanswered("suppression is off", setting{}, func(h *host, _ *exchange) { h.editPort(ingress, func(p *plan.Port) { p.Answers = false }) }),
		unanswered("a local target", setting{}, func(_ *host, e *exchange) { e.to = localBlue }),
		unanswered("an unknown target", setting{}, func(_ *host, e *exchange) { e.to = stranger }),
		unanswered("a probe", setting{}, func(_ *host, e *exchange) { e.from.v4, e.from.v6 = netip.IPv4Unspecified(), netip.IPv6Unspecified() }),
		unanswered("gratuitous", ipv4Only, func(_ *host, e *exchange) { e.from.v4 = e.to.v4 }),
		unanswered("from an address that has moved", ipv4Only, func(_ *host, e *exchange) { e.from.v4 = localBlue.v4 }),
		unanswered("the host's own address", setting{}, func(h *host, _ *exchange) {
			h.Routes.Set(vrf, h.only(remoteBlue), plan.Route{Reason: model.ReasonForHost})
		}),
		unanswered("OVS's kernel datapath would not answer", setting{overlay: model.IPv6}, func(h *host, _ *exchange) {
			h.Host.Set(struct{}{}, model.Host{Fallback: model.OVSKernel})
		}),
		{"from a new MAC", model.ReasonUnknownSource, setting{}, func(h *host) []byte {
			h.FDB.Put(blue, sender.mac, plan.FDBEntry{}, false)
			return h.suppressing(false).bytes()
		}},
	})
}
