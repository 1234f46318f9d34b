package kernel

import (
	"encoding/binary"
	"errors"

	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/nlwire"
)

// Values that x/sys/unix lacks.
const (
	bridgeFlags      = 0
	bridgeVLANInfo   = 2
	bridgeTunnelInfo = 3
	bridgeFlagSelf   = 2
	vlanPVID         = 2
	vlanUntagged     = 4
	tunnelID         = 1
	tunnelVLAN       = 2

	newTunnel      = 120
	deleteTunnel   = 121
	sizeofTunnel   = 8
	vniFilterEntry = 1
	vniFilterStart = 1

	replace = unix.NLM_F_CREATE | unix.NLM_F_REPLACE
)

func bridgeHeader(device model.IfIndex, size int) nlwire.Payload {
	header := nlwire.DeviceHeader(device, size)
	header[0] = unix.AF_BRIDGE
	return header
}

// vlanRequest addresses the bridge's own VLANs if the record's device is the bridge.
func vlanRequest(r record, flags uint16) nlwire.Payload {
	spec := nlwire.Payload{}
	if r.Device == r.Bridge {
		spec = spec.WithU16(bridgeFlags, bridgeFlagSelf)
	}
	spec = spec.With(bridgeVLANInfo, binary.NativeEndian.AppendUint16(binary.NativeEndian.AppendUint16(nil, flags), uint16(r.VLAN)))
	return bridgeHeader(r.Device, unix.SizeofIfInfomsg).WithNested(unix.IFLA_AF_SPEC, spec)
}

func vniRequest(r record) nlwire.Payload {
	return bridgeHeader(r.Device, sizeofTunnel).WithNested(vniFilterEntry, nlwire.Payload{}.WithU32(vniFilterStart, uint32(r.VNI)))
}

func (w writer) putVLAN(r record, untagged bool) error {
	var flags uint16
	if untagged {
		flags = vlanPVID | vlanUntagged
	}
	if r.VNI == 0 {
		return w.send(unix.RTM_SETLINK, 0, vlanRequest(r, flags))
	}
	mapping := nlwire.Payload{}.WithU32(tunnelID, uint32(r.VNI)).WithU16(tunnelVLAN, uint16(r.VLAN))
	return errors.Join(
		ignoring(unix.EEXIST, w.send(newTunnel, 0, vniRequest(r))),
		w.send(unix.RTM_SETLINK, 0, vlanRequest(r, flags)),
		ignoring(unix.EEXIST, w.send(unix.RTM_SETLINK, 0, bridgeHeader(r.Device, unix.SizeofIfInfomsg).
			WithNested(unix.IFLA_AF_SPEC, nlwire.Payload{}.WithNested(bridgeTunnelInfo, mapping)))))
}

func (w writer) removeVLAN(r record) error {
	link, err := w.ask(unix.RTM_GETLINK, 0, linkHeader(r.Device))
	if err != nil || r.Device != r.Bridge && attributeOf(link, unix.IFLA_MASTER).IfIndex() != r.Bridge {
		return err
	}
	if r.VNI != 0 {
		err = ignoring(unix.ENOENT, w.send(deleteTunnel, 0, vniRequest(r)))
	}
	return errors.Join(err, w.send(unix.RTM_DELLINK, 0, vlanRequest(r, 0)))
}

func ignoring(harmless unix.Errno, err error) error {
	if errors.Is(err, harmless) {
		return nil
	}
	return err
}

const ndmState, ndmFlags = 8, 10

func neighborHeader(family uint8, device model.IfIndex, state uint16, flags uint8) nlwire.Payload {
	header := nlwire.DeviceHeader(device, unix.SizeofNdMsg)
	header[0], header[ndmFlags] = family, flags
	binary.NativeEndian.PutUint16(header[ndmState:], state)
	return header
}

func bridgeEntry(r record, state uint16) nlwire.Payload {
	request := neighborHeader(unix.AF_BRIDGE, r.Device, state, unix.NTF_MASTER)
	if r.Device == r.Bridge {
		request = neighborHeader(unix.AF_BRIDGE, r.Device, unix.NUD_PERMANENT, unix.NTF_SELF)
	}
	request = request.With(unix.NDA_LLADDR, r.MAC[:])
	if r.VLAN != 0 {
		request = request.WithU16(unix.NDA_VLAN, uint16(r.VLAN))
	}
	return request
}

func tunnelEntry(domain model.TunnelDomain, mac model.MAC, state uint16) nlwire.Payload {
	request := neighborHeader(unix.AF_BRIDGE, domain.Device, state, unix.NTF_SELF).With(unix.NDA_LLADDR, mac[:])
	if domain.VNI != 0 {
		request = request.WithU32(unix.NDA_SRC_VNI, uint32(domain.VNI))
	}
	return request
}

// putMAC writes a static entry, since FRR passes over permanent ones. If it takes the MAC from a
// tunnel, it removes the other half of that entry too, which FRR would leave for ever.
func (w writer) putMAC(r record, takenFrom model.TunnelDomain) error {
	const static = unix.NUD_NOARP | unix.NUD_REACHABLE
	err := w.send(unix.RTM_NEWNEIGH, replace, bridgeEntry(r, static))
	switch {
	case err != nil:
		return err
	case r.Addr.IsValid():
		return w.send(unix.RTM_NEWNEIGH, replace, tunnelEntry(model.TunnelDomain{Device: r.Device, VNI: r.VNI}, r.MAC, static).With(unix.NDA_DST, r.Addr.AsSlice()))
	case takenFrom.Device != 0:
		return ignoring(unix.ENOENT, w.send(unix.RTM_DELNEIGH, 0, tunnelEntry(takenFrom, r.MAC, 0)))
	}
	return nil
}

// removeMAC leaves an entry that has moved: the kernel deletes only that of the port it is given.
func (w writer) removeMAC(r record) error {
	if r.Addr.IsValid() {
		// A lookup names the source VNI by another attribute.
		entry, err := w.ask(unix.RTM_GETNEIGH, 0, tunnelEntry(model.TunnelDomain{Device: r.Device}, r.MAC, 0).WithU32(unix.NDA_VNI, uint32(r.VNI)))
		if err != nil || isFRRs(entry) || entry.From(unix.SizeofNdMsg).Attribute(unix.NDA_DST).Addr() != r.Addr {
			return err
		}
		if err := w.send(unix.RTM_DELNEIGH, 0, tunnelEntry(model.TunnelDomain{Device: r.Device, VNI: r.VNI}, r.MAC, 0)); err != nil {
			return err
		}
	}
	// It fails in that way once the device is no longer a port.
	return ignoring(unix.EOPNOTSUPP, w.send(unix.RTM_DELNEIGH, 0, bridgeEntry(r, 0)))
}

func isFRRs(entry nlwire.Payload) bool {
	return entry.From(ndmFlags).U8()&unix.NTF_EXT_LEARNED != 0
}

func neighborEntry(r record, state uint16) nlwire.Payload {
	return neighborHeader(wireFamily(model.FamilyOf(r.Addr)), r.Device, state, 0).With(unix.NDA_DST, r.Addr.AsSlice())
}

// putNeighbor writes a permanent entry, since the kernel collects and counts the others.
func (w writer) putNeighbor(r record, mac model.MAC) error {
	return w.send(unix.RTM_NEWNEIGH, replace, neighborEntry(r, unix.NUD_PERMANENT).With(unix.NDA_LLADDR, mac[:]))
}

func (w writer) manageNeighbor(r record) error {
	return w.send(unix.RTM_NEWNEIGH, replace, neighborEntry(r, unix.NUD_NONE).WithU32(nlwire.NeighborMoreFlags, nlwire.NeighborManaged))
}

func (w writer) removeNeighbor(r record) error {
	entry, err := w.ask(unix.RTM_GETNEIGH, 0, neighborEntry(r, 0))
	if err != nil || isFRRs(entry) {
		return err
	}
	return w.send(unix.RTM_DELNEIGH, 0, neighborEntry(r, 0))
}

// remove succeeds if the thing is gone already.
func (w writer) remove(r record) (err error) {
	switch r.Kind {
	case kindDevice:
		err = w.doom(r.Name)
	case kindAttachment:
		err = w.release(r)
	case kindVLAN:
		err = w.removeVLAN(r)
	case kindMAC:
		err = w.removeMAC(r)
	case kindNeighbor:
		err = w.removeNeighbor(r)
	case kindAddress:
		err = ignoring(unix.EADDRNOTAVAIL, w.send(unix.RTM_DELADDR, 0, addressRequest(r)))
	case kindRoute:
		err = w.removeRoute(r)
	case kindRule:
		err = w.send(unix.RTM_DELRULE, 0, ruleRequest(r))
	}
	return ignoring(unix.ENODEV, ignoring(unix.ENOENT, err))
}
