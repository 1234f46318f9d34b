package mirror

import (
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/nlwire"
)

// neighborMessage is an ARP, ND or FDB entry.
type neighborMessage struct {
	family, flags uint8
	state         uint16
	device        model.IfIndex
	mac           model.MAC
	addr          netip.Addr
	domain        model.Domain
	sourceVNI     model.VNI
	remote        model.Remote
	group         model.NexthopID
	managed       bool
}

func decodeNeighbor(body nlwire.Payload) neighborMessage {
	n := neighborMessage{
		family: body.U8(),
		device: body.From(4).IfIndex(),
		state:  body.From(8).U16(),
		flags:  body.From(10).U8(),
	}
	for kind, value := range body.From(unix.SizeofNdMsg).Attributes() {
		switch kind {
		case unix.NDA_DST:
			n.addr = value.Addr()
			n.remote.VTEP = n.addr
		case unix.NDA_LLADDR:
			n.mac = value.MAC()
		case unix.NDA_MASTER:
			n.domain.Bridge = value.IfIndex()
		case unix.NDA_VLAN:
			n.domain.VLAN = model.VLAN(value.U16())
		case unix.NDA_SRC_VNI:
			n.sourceVNI = model.VNI(value.U32())
		case unix.NDA_PORT:
			n.remote.UDPPort = value.BigU16()
		case unix.NDA_VNI:
			n.remote.VNI = model.VNI(value.U32())
		case unix.NDA_IFINDEX:
			n.remote.Device = value.IfIndex()
		case nlwire.NeighborMoreFlags:
			n.managed = value.U32()&nlwire.NeighborManaged != 0
		case nlwire.NeighborNexthopID:
			n.group = model.NexthopID(value.U32())
		}
	}
	return n
}

func (n neighborMessage) ages() bool {
	return n.state&(unix.NUD_PERMANENT|unix.NUD_NOARP) == 0 && n.flags&unix.NTF_EXT_LEARNED == 0
}

func (n neighborMessage) origin() model.NeighborOrigin {
	switch {
	case n.flags&unix.NTF_EXT_LEARNED != 0:
		return model.NeighborFromEVPN
	case n.managed:
		return model.NeighborManaged
	case !n.ages():
		return model.NeighborStatic
	}
	return model.NeighborDynamic
}

func (n neighborMessage) neighborState() model.NeighborState {
	switch {
	case n.state&(unix.NUD_PERMANENT|unix.NUD_NOARP|unix.NUD_REACHABLE) != 0:
		return model.NeighborConfirmed
	case n.state&(unix.NUD_STALE|unix.NUD_DELAY|unix.NUD_PROBE) != 0:
		return model.NeighborUnconfirmed
	case n.state&unix.NUD_FAILED != 0:
		return model.NeighborFailed
	}
	return model.NeighborResolving
}

func (t *tables) applyNeighbor(m nlwire.Message) {
	n, added := decodeNeighbor(m.Body), m.Kind == unix.RTM_NEWNEIGH
	if n.family == unix.AF_BRIDGE {
		t.applyFDB(n, added)
		return
	}
	// The kernel makes entries for multicast addresses without announcing them.
	if _, ok := nlwire.FamilyOf(n.family); !ok || n.flags&unix.NTF_PROXY != 0 || !n.addr.IsValid() || n.addr.IsMulticast() {
		return
	}
	neighbor := model.Neighbor{MAC: n.mac, State: n.neighborState(), Origin: n.origin(), Router: n.flags&unix.NTF_ROUTER != 0}
	// An entry that is being resolved says no more than none does, and is not always announced.
	useful := neighbor.State == model.NeighborFailed || (neighbor.Usable() && n.mac.IsUnicast())
	t.Neighbors.Put(n.device, n.addr, neighbor, added && useful)
}

func (t *tables) applyFDB(n neighborMessage, added bool) {
	tunnel := model.TunnelDomain{Device: n.device, VNI: n.sourceVNI}
	switch {
	case n.flags&unix.NTF_SELF == 0:
		if n.domain.Bridge != 0 && n.mac.IsUnicast() {
			entry := model.BridgeEntry{Port: n.device, Ages: n.ages()}
			if n.state&unix.NUD_PERMANENT != 0 {
				// Such an entry passes silently among the devices that share the MAC.
				entry = model.BridgeEntry{Own: true}
			}
			t.BridgeFDB.Put(n.domain, n.mac, entry, added)
		}
	case !n.addr.IsValid() && n.group == 0:
		// A device's address filter, and not a vxlan device's FDB.
	case n.mac == model.MAC{}:
		t.FloodLists.Put(tunnel, n.remote, struct{}{}, added)
	case n.mac.IsUnicast():
		entry := model.TunnelEntry{Remote: n.remote, Group: n.group, Ages: n.ages(), External: n.flags&unix.NTF_EXT_LEARNED != 0}
		t.TunnelFDB.Put(tunnel, n.mac, entry, added)
	}
}
