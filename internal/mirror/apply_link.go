package mirror

import (
	"net/netip"

	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/nlwire"
)

// Values that x/sys/unix lacks.
const (
	sizeofDeviceHeader = 8 // br_vlan_msg and tunnel_msg

	vlanDBEntry           = 1
	vlanDBEntryInfo       = 1
	vlanDBEntryRange      = 2
	vlanDBEntryState      = 3
	vlanDBEntryTunnelInfo = 4
	vlanDBTunnelID        = 1
	vlanFlagPVID          = 1 << 1
	vlanFlagUntagged      = 1 << 2
	maxVLAN               = 4094

	vniFilterEntry      = 1
	vniFilterEntryStart = 1
	vniFilterEntryEnd   = 2
	// More VNIs than a device has VLANs to map them to.
	maxVNIRange = 1 << 16

	sizeofNetconfHeader = 4
	netconfIfindex      = 1
	netconfForwarding   = 2
	netconfRPFilter     = 3
)

func (t *tables) applyLink(m nlwire.Message) {
	header := decodeLinkHeader(m.Body)
	added := m.Kind == unix.RTM_NEWLINK
	switch {
	case header.family == unix.AF_BRIDGE:
		// Here a deletion means only that the device left its bridge.
		if port, ok := decodeBridgePort(m.Body); ok || !added {
			t.BridgePorts.Put(header.index, port, added)
		}
	case header.family != unix.AF_UNSPEC:
	case added:
		link := decodeLink(m.Body)
		old, _ := t.Links.Get(header.index)
		t.Links.Set(header.index, link)
		t.doubtAfterLink(header.index, old, link)
	default:
		t.removeLink(header.index)
	}
}

// removeLink also removes what belonged to the device, as the kernel does not announce it all
// and may reuse the index.
func (t *tables) removeLink(index model.IfIndex) {
	old, _ := t.Links.Get(index)
	t.doubtAfterLink(index, old, model.Link{})
	t.Links.Delete(index)
	t.Inspections.Delete(index)
	t.BridgePorts.Delete(index)
	t.VLANs.DeleteGroup(index)
	t.VNIFilters.DeleteGroup(index)
	t.Addresses.DeleteGroup(index)
	t.Neighbors.DeleteGroup(index)
	for _, family := range model.Families() {
		t.IPConfs.Delete(model.IPConfKey{Device: index, Family: family})
	}
	if old.Kind == model.KindBridge {
		t.BridgeFDB.DeleteGroups(func(d model.Domain) bool { return d.Bridge == index })
	}
	if old.Kind == model.KindVxlan {
		onDevice := func(d model.TunnelDomain) bool { return d.Device == index }
		t.TunnelFDB.DeleteGroups(onDevice)
		t.FloodLists.DeleteGroups(onDevice)
	}
}

func (t *tables) applyVLANs(m nlwire.Message) {
	device := m.Body.From(4).IfIndex()
	for kind, entry := range m.Body.From(sizeofDeviceHeader).Attributes() {
		if kind != vlanDBEntry {
			continue
		}
		info := entry.Attribute(vlanDBEntryInfo)
		first := model.VLAN(info.From(2).U16())
		last := min(max(first, model.VLAN(entry.Attribute(vlanDBEntryRange).U16())), maxVLAN)
		membership := model.Membership{
			PVID:       info.U16()&vlanFlagPVID != 0,
			Untagged:   info.U16()&vlanFlagUntagged != 0,
			Forwarding: entry.Attribute(vlanDBEntryState).U8() == brStateForwarding,
			Tunnel:     model.VNI(entry.Attribute(vlanDBEntryTunnelInfo).Attribute(vlanDBTunnelID).U32()),
		}
		added := m.Kind == unix.RTM_NEWVLAN
		if added && membership.PVID {
			t.clearPVID(device)
		}
		for vlan := first; vlan <= last; vlan++ {
			t.VLANs.Put(device, vlan, membership, added)
			if membership.Tunnel != 0 {
				membership.Tunnel++
			}
		}
	}
}

// clearPVID does what the kernel does silently to a port's old PVID when it gets a new one.
func (t *tables) clearPVID(device model.IfIndex) {
	for vlan, membership := range t.VLANs.In(device).All() {
		if membership.PVID {
			membership.PVID = false
			t.VLANs.Set(device, vlan, membership)
		}
	}
}

func (t *tables) applyVNIFilter(m nlwire.Message) {
	device := m.Body.From(4).IfIndex()
	for kind, entry := range m.Body.From(sizeofDeviceHeader).Attributes() {
		if kind != vniFilterEntry {
			continue
		}
		first := entry.Attribute(vniFilterEntryStart).U32()
		last := max(first, entry.Attribute(vniFilterEntryEnd).U32())
		for offset := range min(last-first, maxVNIRange) + 1 {
			t.VNIFilters.Put(device, model.VNI(first+offset), struct{}{}, m.Kind == unix.RTM_NEWTUNNEL)
		}
	}
}

// applyIPConf merges, since an event carries only the setting that changed.
func (t *tables) applyIPConf(m nlwire.Message) {
	family, ok := nlwire.FamilyOf(m.Body.U8())
	attributes := m.Body.From(sizeofNetconfHeader)
	if !ok {
		return
	}
	key := model.IPConfKey{Device: attributes.Attribute(netconfIfindex).IfIndex(), Family: family}
	conf, _ := t.IPConfs.Get(key)
	for kind, value := range attributes.Attributes() {
		switch kind {
		case netconfForwarding:
			conf.Forwarding = value.U32() != 0
		case netconfRPFilter:
			conf.RPFilter = model.RPFilter(min(value.U32(), uint32(model.RPFilterLoose)))
		}
	}
	t.IPConfs.Put(key, conf, m.Kind == unix.RTM_NEWNETCONF)
}

func (t *tables) applyAddress(m nlwire.Message) {
	attributes := m.Body.From(unix.SizeofIfAddrmsg)
	// IFA_ADDRESS is the other end's on a point-to-point link.
	addr := attributes.Attribute(unix.IFA_LOCAL).Addr()
	if !addr.IsValid() {
		addr = attributes.Attribute(unix.IFA_ADDRESS).Addr()
	}
	prefix := netip.PrefixFrom(addr, int(m.Body.From(1).U8()))
	if _, ok := nlwire.FamilyOf(m.Body.U8()); !ok || !prefix.IsValid() {
		return
	}
	device, added := m.Body.From(4).IfIndex(), m.Kind == unix.RTM_NEWADDR
	t.Addresses.Put(device, prefix, struct{}{}, added)
	if addr.Is4() {
		t.doubtAfterAddress(device, addr, added)
	}
}
