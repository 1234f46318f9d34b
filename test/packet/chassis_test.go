package packet

import (
	"github.com/gopacket/gopacket/layers"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/plan"
)

func (h *host) besideOVN() { h.Host.Set(struct{}{}, model.Host{Fallback: model.OVN}) }

func (h *host) secure(device model.IfIndex, allowed model.Allowed) {
	h.besideOVN()
	h.editPort(device, func(p *plan.Port) { p.Allowed = model.ListOf(allowed) })
	h.Allowed.Set(plan.Allowed{Device: device, Allowed: allowed}, struct{}{})
}

func service(name string, only setting, edit func(*frame)) declineCase {
	return declineCase{name, model.ReasonOVNService, only, func(h *host) []byte {
		h.besideOVN()
		return h.between(sender, remoteBlue).with(edit).bytes()
	}}
}

var declinedBesideOVN = []declineCase{
	{"from another address", model.ReasonPortSecurity, setting{}, func(h *host) []byte {
		h.secure(ingress, model.Allowed{MAC: sender.mac, Prefix: h.only(sender)})
		return h.between(sender, remoteBlue).with(func(f *frame) { f.src = f.src.Next() }).bytes()
	}},
	{"from another MAC", model.ReasonPortSecurity, setting{}, func(h *host) []byte {
		h.secure(ingress, model.Allowed{MAC: localBlue.mac})
		return h.bridged()
	}},
	{"routed to another address", model.ReasonPortSecurity, setting{}, func(h *host) []byte {
		h.secure(greenPort, model.Allowed{MAC: localGreen.mac, Prefix: h.only(localBlue)})
		return h.toGateway(localGreen).bytes()
	}},
	service("a DNS query", setting{}, func(f *frame) { f.dstPort = 53 }),
	service("a DNS answer", setting{}, func(f *frame) { f.srcPort = 53 }),
	service("BFD", setting{}, func(f *frame) { f.dstPort = 3784 }),
	service("a DHCP renewal", setting{}, func(f *frame) { f.dstPort = 67 }),
	service("DHCPv6", setting{}, func(f *frame) { f.dstPort = 547 }),
	service("a fragment", setting{overlay: model.IPv4}, func(f *frame) { f.flags = layers.IPv4MoreFragments }),
	{"an address that the switch claims", model.ReasonOVNPolicy, setting{}, func(h *host) []byte {
		h.besideOVN()
		h.Guarded.Set(plan.GuardedKey{VRF: blue.GuardScope(), Prefix: h.only(remoteBlue)}, model.Decline{Reason: model.ReasonOVNPolicy})
		return h.bridged()
	}},
	{"an address that the next switch claims", model.ReasonOVNPolicy, setting{}, func(h *host) []byte {
		h.besideOVN()
		h.Guarded.Set(plan.GuardedKey{VRF: l3vni.GuardScope(), Prefix: h.subnetOf(remoteRed)}, model.Decline{Reason: model.ReasonOVNPolicy})
		return h.routedAway()
	}},
	{"another chassis's workload", model.ReasonOVNPath, setting{}, func(h *host) []byte {
		h.editMAC(remoteBlue, func(entry *plan.FDBEntry) { entry.Reason = model.ReasonOVNPath })
		return h.bridged()
	}},
}
