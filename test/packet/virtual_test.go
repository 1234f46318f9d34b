package packet

import (
	"testing"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/plan"
)

// Its MAC is the virtual one.
var virtualVTEP = newStation(0xa9, "192.0.2.100", "2001:db8::100")

// share makes blue's gateway an anycast one. Green's workload is then behind the second VTEP, unless it stays.
func (h *host) share(greenStays bool) {
	h.Host.Set(struct{}{}, model.Host{Fallback: model.OVSKernel})
	h.editTunnel(blue, func(t *plan.Tunnel) { t.Virtual = virtualVTEP.ip(h.underlay) })
	h.FDB.Set(blue, virtualVTEP.mac, plan.FDBEntry{Kind: plan.AtGateway, Gateway: plan.Gateway{VRF: vrf, Virtual: true}})
	if !greenStays {
		h.FDB.Set(green, localGreen.mac, plan.FDBEntry{Kind: plan.AtVTEP, VTEP: secondVTEP.ip(h.underlay)})
	}
}

func (h *host) toVirtualMAC() frame {
	return h.between(remoteBlue, localGreen).with(func(f *frame) { f.dstMAC = virtualVTEP.mac })
}

func (h *host) atVirtualVTEP(inner frame) frame {
	return h.incoming(blue, inner).with(func(f *frame) { f.dst = virtualVTEP.ip(h.underlay) })
}

func (h *host) onward(inner frame) frame {
	return h.outgoing(green, inner.routed(gateway.mac, localGreen.mac)).with(func(f *frame) { f.dst = secondVTEP.ip(h.underlay) })
}

var forwardedFromVirtualVTEP = []forwardCase{
	{"to a port", model.ReasonRoutedDecap, setting{}, func(h *host) (in, out frame) {
		h.share(true)
		return h.atVirtualVTEP(h.toVirtualMAC()), h.toVirtualMAC().routed(gateway.mac, localGreen.mac)
	}},
	{"beside it", model.ReasonBridgedDecap, setting{}, func(h *host) (in, out frame) {
		h.share(true)
		out = h.between(remoteBlue, localBlue)
		return h.incoming(blue, out), out
	}},
	{"TCP of the full MTU", model.ReasonRoutedTransit, setting{}, func(h *host) (in, out frame) {
		h.share(false)
		inner := h.toVirtualMAC().with(overTCP).sized(mtu)
		return h.atVirtualVTEP(inner), h.onward(inner)
	}},
	{"congestion moves inwards", model.ReasonRoutedTransit, setting{}, func(h *host) (in, out frame) {
		h.share(false)
		inner := h.toVirtualMAC()
		return h.atVirtualVTEP(inner.with(withTOS(ect0))).with(withTOS(congested)), h.onward(inner.with(withTOS(congested))).with(withTOS(ect0))
	}},
}

func atVirtual(name string, reason model.Reason, build func(*host) frame) declineCase {
	return declineCase{name, reason, setting{}, func(h *host) []byte {
		h.share(false)
		return build(h).bytes()
	}}
}

var declinedAtVirtualVTEP = []declineCase{
	atVirtual("a workload's MAC", model.ReasonVirtualVTEP, func(h *host) frame { return h.atVirtualVTEP(h.between(remoteBlue, localBlue)) }),
	atVirtual("the real MAC", model.ReasonVirtualVTEP, func(h *host) frame {
		return h.atVirtualVTEP(h.toVirtualMAC().with(func(f *frame) { f.dstMAC = gateway.mac }))
	}),
	atVirtual("the virtual MAC at the host's own VTEP", model.ReasonVirtualVTEP, func(h *host) frame { return h.incoming(blue, h.toVirtualMAC()) }),
	atVirtual("the last TTL", model.ReasonTTLExceeded, func(h *host) frame { return h.atVirtualVTEP(h.toVirtualMAC().with(func(f *frame) { f.ttl = 1 })) }),
	atVirtual("for the next tunnel", model.ReasonTooBig, func(h *host) frame {
		h.editTunnel(green, func(t *plan.Tunnel) { t.MTU = 1300 })
		return h.atVirtualVTEP(h.toVirtualMAC().sized(mtu))
	}),
	atVirtual("a switch without it", model.ReasonUnknownVNI, func(h *host) frame {
		return h.incoming(green, h.toVirtualMAC()).with(func(f *frame) { f.dst = virtualVTEP.ip(h.underlay) })
	}),
	atVirtual("for a Linux bridge's router", model.ReasonTransit, func(h *host) frame {
		h.Host.Delete(struct{}{})
		return h.atVirtualVTEP(h.toVirtualMAC())
	}),
	atVirtual("into the other family", model.ReasonTransit, func(h *host) frame {
		other := model.IPv4 + model.IPv6 - h.underlay
		tunnel, _ := h.Tunnels.Get(plan.TunnelKey{VNI: green, Family: h.underlay})
		tunnel.Encap.Local = localVTEP.ip(other)
		h.Tunnels.Set(plan.TunnelKey{VNI: green, Family: other}, tunnel)
		h.VTEPs.Set(plan.VTEPKey{IP: secondVTEP.ip(other)}, plan.VTEP{Paths: paths(h.viaSpine()), MTU: mtu})
		h.FDB.Set(green, localGreen.mac, plan.FDBEntry{Kind: plan.AtVTEP, VTEP: secondVTEP.ip(other)})
		return h.atVirtualVTEP(h.toVirtualMAC())
	}),
}

func TestForwardedFromVirtualVTEP(t *testing.T) {
	testForwarded(t, plan.RoleUplink, forwardedFromVirtualVTEP)
}

func TestDeclinedAtVirtualVTEP(t *testing.T) { testDeclined(t, plan.RoleUplink, declinedAtVirtualVTEP) }
