package kernel

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/safchain/ethtool"
	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/nlwire"
)

// Values that x/sys/unix lacks.
const (
	vethPeer          = 1
	macvlanPrivate    = 1
	bridgeAgeingUnits = 10 * time.Millisecond
)

// writer writes its own requests: the netlink library has no vnifilter, and no source VNIs.
type writer struct{ *nlwire.Socket }

func openWriter() (writer, error) {
	socket, err := nlwire.Open(unix.NETLINK_ROUTE)
	if err != nil {
		return writer{}, err
	}
	return writer{socket}, socket.ExplainErrors()
}

func (w writer) send(kind, flags uint16, body nlwire.Payload) error {
	_, err := w.ask(kind, flags, body)
	return err
}

func (w writer) ask(kind, flags uint16, body nlwire.Payload) (answer nlwire.Payload, err error) {
	err = w.Request(kind, flags|unix.NLM_F_ACK, body, func(m nlwire.Message) error {
		answer = slices.Clone(m.Body)
		return nil
	})
	return answer, err
}

func linkHeader(device model.IfIndex) nlwire.Payload {
	return nlwire.DeviceHeader(device, unix.SizeofIfInfomsg)
}

func byName(name string) nlwire.Payload { return linkHeader(0).WithText(unix.IFLA_IFNAME, name) }

func attributeOf(link nlwire.Payload, kind uint16) nlwire.Payload {
	return link.From(unix.SizeofIfInfomsg).Attribute(kind)
}

func isOwn(link nlwire.Payload) bool {
	group := attributeOf(link, unix.IFLA_GROUP).U32()
	return group == model.OwnGroup || group == model.DoomedGroup
}

func withInfo(request nlwire.Payload, kind string, data nlwire.Payload) nlwire.Payload {
	info := nlwire.Payload{}.WithText(unix.IFLA_INFO_KIND, kind)
	if data != nil {
		info = info.WithNested(unix.IFLA_INFO_DATA, data)
	}
	return request.WithNested(unix.IFLA_LINKINFO, info)
}

var errForeignDevice = errors.New("the name is taken by a device that vtepd did not make")

// putDevice makes a device, or mends it. `unfit` is one of that name that must be made anew.
func (w writer) putDevice(name string, d model.Device, unfit model.IfIndex) error {
	link, err := w.ask(unix.RTM_GETLINK, 0, byName(name))
	if err == nil && !isOwn(link) {
		return errForeignDevice
	}
	if err == nil && link.From(4).IfIndex() == unfit {
		err = errors.Join(w.evict(link), w.send(unix.RTM_DELLINK, 0, linkHeader(unfit)), unix.ENODEV)
	}
	if errors.Is(err, unix.ENODEV) {
		if err = w.create(name, d); err == nil {
			link, err = w.ask(unix.RTM_GETLINK, 0, byName(name))
		} else if errors.Is(err, unix.EOPNOTSUPP) && (d.VLANAware || d.VLAN != 0) {
			err = fmt.Errorf("%w: single-device needs a kernel with VLAN devices and VLAN-aware bridges", err)
		}
	}
	if err == nil {
		err = w.prepare(name, d)
	}
	if err != nil {
		return err
	}
	for _, request := range adjustments(link, d) {
		if err := w.send(unix.RTM_NEWLINK, 0, request); err != nil {
			return err
		}
	}
	return nil
}

// sysctls are a device's settings, by family.
type sysctls map[string][]string

var (
	// shutOut keeps the host's own IP stack from answering or believing the workloads. Without an
	// address on the device, the reverse path filter drops all their IPv4. IPv6 must stay on, for the
	// neighbour entries.
	shutOut = sysctls{
		"ipv4": {"arp_ignore=8", "rp_filter=1", "forwarding=0"},
		"ipv6": {"addr_gen_mode=1", "accept_ra=0", "accept_redirects=0", "drop_unicast_in_l2_multicast=1"},
	}
	// routing learns from announcements, as OVS's routers do, and asks only from the device's own addresses.
	routing = sysctls{
		"ipv4": {"arp_ignore=1", "arp_announce=2", "arp_accept=1", "rp_filter=0", "promote_secondaries=1", "send_redirects=0", "forwarding=1"},
		"ipv6": {"addr_gen_mode=1", "accept_ra=0", "accept_redirects=0", "forwarding=1"},
	}
)

func (s sysctls) write(name string) (err error) {
	for family, settings := range s {
		for _, setting := range settings {
			key, value, _ := strings.Cut(setting, "=")
			err = errors.Join(err, ignoring(unix.ENOENT, os.WriteFile(filepath.Join("/proc/sys/net", family, "conf", name, key), []byte(value), 0o644)))
		}
	}
	return err
}

// prepare writes the settings that netlink has no place for.
func (w writer) prepare(name string, d model.Device) error {
	switch {
	case d.Kind == model.KindVRF:
		return nil
	case d.Routes:
		return routing.write(name)
	case d.Kind == model.KindVeth:
		return errors.Join(shutOut.write(name), w.prepareResponder(name, d))
	}
	return shutOut.write(name)
}

// prepareResponder has the kernel finish checksums and segments, which the program could not.
func (w writer) prepareResponder(name string, d model.Device) error {
	tool, err := ethtool.NewEthtool()
	if err != nil {
		return err
	}
	defer tool.Close()
	peer := model.PeerName(name)
	return errors.Join(tool.Change(name, map[string]bool{"tx-checksum-ip-generic": false, "tx-checksum-sctp": false}), shutOut.write(peer),
		w.send(unix.RTM_NEWLINK, 0, setUp(byName(peer).WithU32(unix.IFLA_MTU, d.MTU))))
}

func (w writer) create(name string, d model.Device) error {
	create := func(request nlwire.Payload, kind string, data nlwire.Payload) error {
		return w.send(unix.RTM_NEWLINK, unix.NLM_F_CREATE|unix.NLM_F_EXCL, withInfo(slices.Clone(request), kind, data))
	}
	request, data := byName(name).WithU32(unix.IFLA_GROUP, model.OwnGroup), nlwire.Payload{}
	switch d.Kind {
	case model.KindBridge:
		// A bridge without an address of its own takes a port's, and each change flushes its neighbours.
		var mac model.MAC
		rand.Read(mac[1:])
		mac[0] = 2
		// Snooping would make the host send reports.
		if data = data.WithU8(unix.IFLA_BR_MCAST_SNOOPING, 0); d.VLANAware {
			data = data.WithU8(unix.IFLA_BR_VLAN_FILTERING, 1).WithU16(unix.IFLA_BR_VLAN_DEFAULT_PVID, 0)
		}
		return create(request.With(unix.IFLA_ADDRESS, mac[:]), "bridge", data)
	case model.KindVxlan:
		return create(request, "vxlan", vxlanData(d))
	case model.KindVLAN:
		return create(request.WithU32(unix.IFLA_LINK, uint32(d.Bridge)), "vlan", data.WithU16(unix.IFLA_VLAN_ID, uint16(d.VLAN)))
	case model.KindMacvlan:
		return create(request.WithU32(unix.IFLA_LINK, uint32(d.Bridge)).With(unix.IFLA_ADDRESS, d.MAC[:]), "macvlan", data.WithU32(unix.IFLA_MACVLAN_MODE, macvlanPrivate))
	case model.KindVRF:
		return create(request, "vrf", data.WithU32(unix.IFLA_VRF_TABLE, uint32(d.Table)))
	case model.KindDummy:
		if err := create(request, "dummy", nil); !errors.Is(err, unix.EOPNOTSUPP) {
			return err
		}
		fallthrough
	default:
		return create(request, "veth", data.With(vethPeer, byName(model.PeerName(name))))
	}
}

func vxlanData(d model.Device) nlwire.Payload {
	local := uint16(unix.IFLA_VXLAN_LOCAL)
	if d.Local.Is6() {
		local = unix.IFLA_VXLAN_LOCAL6
	}
	data := nlwire.Payload{}.With(local, d.Local.AsSlice()).WithU8(unix.IFLA_VXLAN_LEARNING, 0).
		With(unix.IFLA_VXLAN_PORT, binary.BigEndian.AppendUint16(nil, d.UDPPort))
	if d.VNI == 0 {
		return data.WithU8(unix.IFLA_VXLAN_COLLECT_METADATA, 1).WithU8(nlwire.VxlanVNIFilter, 1)
	}
	return data.WithU32(unix.IFLA_VXLAN_ID, uint32(d.VNI))
}

// adjustments bring the device up last, so that FRR sees it whole.
func adjustments(link nlwire.Payload, d model.Device) (requests []nlwire.Payload) {
	index := link.From(4).IfIndex()
	settings := linkHeader(index).WithText(unix.IFLA_IFALIAS, "made by vtepd").WithU32(unix.IFLA_GROUP, model.OwnGroup)
	if d.MTU != 0 {
		settings = settings.WithU32(unix.IFLA_MTU, d.MTU)
	}
	// Each write of an address flushes the neighbours, FRR's too.
	if d.MAC.IsUnicast() && !slices.Equal(attributeOf(link, unix.IFLA_ADDRESS), d.MAC[:]) {
		settings = settings.With(unix.IFLA_ADDRESS, d.MAC[:])
	}
	if masterOf(d) != 0 {
		settings = settings.WithU32(unix.IFLA_MASTER, uint32(masterOf(d)))
	}
	requests = append(requests, settings)

	if d.Ageing != 0 {
		requests = append(requests, withInfo(linkHeader(index), "bridge", nlwire.Payload{}.WithU32(unix.IFLA_BR_AGEING_TIME, uint32(d.Ageing/bridgeAgeingUnits))))
	}
	if d.Kind == model.KindVxlan {
		port := nlwire.Payload{}.WithU8(unix.IFLA_BRPORT_LEARNING, 0).WithU8(unix.IFLA_BRPORT_NEIGH_SUPPRESS, 1)
		if d.VNI == 0 {
			port = port.WithU8(unix.IFLA_BRPORT_VLAN_TUNNEL, 1)
		}
		requests = append(requests, linkHeader(index).WithNested(unix.IFLA_LINKINFO,
			nlwire.Payload{}.WithText(unix.IFLA_INFO_SLAVE_KIND, "bridge").WithNested(unix.IFLA_INFO_SLAVE_DATA, port)))
	}

	return append(requests, setUp(linkHeader(index)))
}

func setUp(request nlwire.Payload) nlwire.Payload {
	const flags, changedFlags = 8, 12
	binary.NativeEndian.PutUint32(request[flags:], unix.IFF_UP)
	binary.NativeEndian.PutUint32(request[changedFlags:], unix.IFF_UP)
	return request
}

func isSVI(d model.Device) bool { return d.Kind == model.KindBridge || hasParent(d) }

func hasParent(d model.Device) bool { return d.Kind == model.KindVLAN || d.Kind == model.KindMacvlan }

func masterOf(d model.Device) model.IfIndex {
	if isSVI(d) {
		return d.VRF
	}
	return d.Bridge
}

// doom leaves the deletion to deleteGroup, which takes one grace period for all the devices.
func (w writer) doom(name string) error {
	link, err := w.ask(unix.RTM_GETLINK, 0, byName(name))
	if err != nil || !isOwn(link) {
		return err
	}
	return errors.Join(w.evict(link), w.send(unix.RTM_NEWLINK, 0, linkHeader(link.From(4).IfIndex()).WithU32(unix.IFLA_GROUP, model.DoomedGroup)))
}

// evict takes a VLAN device's VLAN from the ports that others have put on its bridge, as a CNI plugin
// does. They would else be in the next switch that gets it.
func (w writer) evict(link nlwire.Payload) error {
	info, bridge := attributeOf(link, unix.IFLA_LINKINFO), attributeOf(link, unix.IFLA_LINK).IfIndex()
	if info.Attribute(unix.IFLA_INFO_KIND).Text() != "vlan" {
		return nil
	}
	var ports []model.IfIndex
	err := w.Request(unix.RTM_GETLINK, unix.NLM_F_DUMP, linkHeader(0).WithU32(unix.IFLA_MASTER, uint32(bridge)), func(m nlwire.Message) error {
		if !isOwn(m.Body) && attributeOf(m.Body, unix.IFLA_MASTER).IfIndex() == bridge {
			ports = append(ports, m.Body.From(4).IfIndex())
		}
		return nil
	})
	vlan := model.VLAN(info.Attribute(unix.IFLA_INFO_DATA).Attribute(unix.IFLA_VLAN_ID).U16())
	for _, port := range ports {
		err = errors.Join(err, ignoring(unix.ENODEV, ignoring(unix.ENOENT, w.removeVLAN(record{Device: port, Bridge: bridge, VLAN: vlan}))))
	}
	return err
}

func (w writer) deleteGroup(group uint32) error {
	return ignoring(unix.ENODEV, w.send(unix.RTM_DELLINK, 0, linkHeader(0).WithU32(unix.IFLA_GROUP, group)))
}

func (w writer) attach(device, bridge model.IfIndex) error {
	return w.send(unix.RTM_NEWLINK, 0, linkHeader(device).WithU32(unix.IFLA_MASTER, uint32(bridge)))
}

func (w writer) release(r record) error {
	link, err := w.ask(unix.RTM_GETLINK, 0, linkHeader(r.Device))
	if err != nil || attributeOf(link, unix.IFLA_MASTER).IfIndex() != r.Bridge {
		return err
	}
	return w.attach(r.Device, 0)
}
