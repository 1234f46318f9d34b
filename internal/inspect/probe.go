package inspect

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/vtepd/vtepd/internal/datapath"
	"github.com/vtepd/vtepd/internal/frames"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/watch"
	"github.com/vtepd/vtepd/pkg/api"
)

const (
	probeTTL                   = 64
	probeSrcPort, probeDstPort = 49152, 80
)

// prober completes a probe from the maps.
type prober struct {
	Tables
	api.Probe
	fdb       map[datapath.CFdbKey]datapath.CFdbEntry
	neighbors map[datapath.CNeighborKey]datapath.CNeighbor

	subnets []netip.Prefix

	frame   frames.Frame
	vni     model.VNI
	arrival watch.Arrival
}

// Build makes a probe's packet. Its errors name the flags of `vtepd trace`.
func (t Tables) Build(probe api.Probe, networks []api.VNI) (watch.Arrival, error) {
	p := &prober{Tables: t, Probe: probe, vni: model.VNI(probe.VNI)}
	for _, network := range networks {
		for _, gateway := range network.Gateways {
			p.subnets = append(p.subnets, gateway.Addresses...)
		}
	}
	var errFDB, errNeighbors error
	p.fdb, errFDB = readMap[datapath.CFdbKey, datapath.CFdbEntry](t.Maps.Fdb)
	p.neighbors, errNeighbors = readMap[datapath.CNeighborKey, datapath.CNeighbor](t.Maps.Neighbors)
	err := errors.Join(errFDB, errNeighbors)
	for _, step := range []func() error{p.checkPlace, p.readFrame, p.locateSender, p.enterPort, p.findSource, p.findDestination, p.wrap} {
		if err == nil {
			err = step()
		}
	}
	return p.arrival, err
}

// ParseMAC returns zero for no text.
func ParseMAC(text api.MAC) (mac model.MAC, err error) {
	if text != "" {
		if _, err = api.ParseMAC(string(text)); err == nil {
			bytes, _ := net.ParseMAC(string(text))
			mac = model.MAC(bytes)
		}
	}
	return mac, err
}

func (p *prober) checkPlace() error {
	const maxVLAN = 4094
	switch {
	case p.Port != "" && (p.VTEP.IsValid() || p.Uplink != ""):
		return errors.New("a packet comes from --port or from --vtep, not from both")
	case p.VLAN > maxVLAN || p.VLAN != 0 && p.Port == "":
		return fmt.Errorf("--vlan needs --port, and a number up to %d", maxVLAN)
	case p.VNI > api.MaxVNI:
		return fmt.Errorf("--vni: want a number up to %d", api.MaxVNI)
	case p.VTEP.IsValid() && p.VNI == 0:
		return errors.New("--vtep needs --vni")
	case p.Port == "" && !p.VTEP.IsValid() && !p.Frame.Src.IsValid() && p.Frame.SrcMAC == "":
		return errors.New("say where the packet comes from, with --src, --src-mac, --port or --vtep")
	}
	return nil
}

func (p *prober) readFrame() error {
	f := p.Frame
	src, errSrc := ParseMAC(f.SrcMAC)
	dst, errDst := ParseMAC(f.DstMAC)
	p.frame = frames.Frame{
		SrcMAC: src, DstMAC: dst, Src: f.Src.WithZone(""), Dst: f.Dst.WithZone(""), Protocol: cmp.Or(frames.Protocol(f.Protocol), frames.ICMP),
		SrcPort: cmp.Or(f.SrcPort, probeSrcPort), DstPort: cmp.Or(f.DstPort, probeDstPort), TTL: cmp.Or(f.TTL, probeTTL), Size: int(p.Size),
	}
	switch {
	case !f.Dst.IsValid():
		return errors.New("--dst is missing")
	case f.Src.IsValid() && f.Src.Is4() != f.Dst.Is4():
		return errors.New("--src and --dst are of different families")
	case (f.SrcPort != 0 || f.DstPort != 0) && p.frame.Protocol != frames.TCP && p.frame.Protocol != frames.UDP:
		return errors.New("--src-port and --dst-port need --protocol tcp or udp")
	}
	return errors.Join(errSrc, errDst)
}

// locateSender finds the port or the VTEP of a source address.
func (p *prober) locateSender() error {
	if p.Port != "" || p.VTEP.IsValid() {
		return nil
	}
	found := map[datapath.CFdbKey]datapath.CFdbEntry{}
	for key, entry := range p.fdb {
		isSender := key.Mac == p.frame.SrcMAC || p.Frame.SrcMAC == "" && key.Mac == p.neighborMAC(model.VNI(key.Vni), p.frame.Src)
		if isSender && among(p.VNI, key.Vni) && slices.Contains(senderKinds, entry.Kind) {
			found[key] = entry
		}
	}
	sender := cmp.Or(string(p.Frame.SrcMAC), p.frame.Src.String())
	if len(found) == 0 {
		return fmt.Errorf("%s is at no known port or VTEP: say where the packet comes from, with --port, or with --vtep and --vni", sender)
	}
	if len(found) > 1 {
		places := each(slices.Collect(maps.Keys(found)), func(key datapath.CFdbKey) string { return p.Names.switchText(model.VNI(key.Vni)) })
		slices.Sort(places)
		return fmt.Errorf("%s is in %s: choose with --vni or --port", sender, strings.Join(places[:min(len(places), prefixesListed)], " and "))
	}
	for key, entry := range found {
		p.vni, p.frame.SrcMAC = model.VNI(key.Vni), key.Mac
		p.standAt(entry)
	}
	return nil
}

var senderKinds = []datapath.CFdbKind{datapath.CFdbKindFDB_PORT, datapath.CFdbKindFDB_VTEP, datapath.CFdbKindFDB_VTEP_GROUP}

func (p *prober) standAt(entry datapath.CFdbEntry) {
	var port datapath.CPort
	var group datapath.CVtepGroup
	switch entry.Kind {
	case datapath.CFdbKindFDB_PORT:
		p.Port = p.Names.device(model.IfIndex(entry.Port.Ifindex))
		if p.Maps.Ports.Lookup(&entry.Port, &port) == nil && port.Tagged {
			p.VLAN = uint16(entry.Port.Vlan)
		}
	case datapath.CFdbKindFDB_VTEP_GROUP:
		// Without the group there is no VTEP, which wrap reports.
		_ = p.Maps.VtepGroups.Lookup(entry.VtepGroup, &group)
		p.VTEP = group.Vteps[0].Addr()
	default:
		p.VTEP = entry.Vtep.Addr()
	}
}

func (p *prober) enterPort() error {
	if p.Port == "" {
		return nil
	}
	if p.Uplink != "" {
		return fmt.Errorf("--uplink: the sender is at port %s", p.Port)
	}
	device, ok := p.Names.deviceNamed(p.Port)
	if !ok {
		return fmt.Errorf("--port %q: no such device; see `vtepd show ports`", p.Port)
	}
	p.arrival.Device, p.arrival.VLAN = device, model.VLAN(p.VLAN)
	ports, err := readMap[datapath.CPortKey, datapath.CPort](p.Maps.Ports)
	if !slices.ContainsFunc(slices.Collect(maps.Keys(ports)), func(key datapath.CPortKey) bool { return key.Ifindex == uint32(device) }) {
		return cmp.Or(err, fmt.Errorf("--port %s is no port of an EVPN network; see `vtepd show ports`", p.Port))
	}
	// The program will say so if it lacks the VLAN.
	port := ports[datapath.CPortKey{Ifindex: uint32(device), Vlan: uint32(p.VLAN)}]
	if p.VNI != 0 && port.Vni != 0 && port.Vni != p.VNI {
		return fmt.Errorf("--vni %d: %s is in %s", p.VNI, p.Port, p.Names.switchText(model.VNI(port.Vni)))
	}
	p.vni = model.VNI(port.Vni)
	return nil
}

func (p *prober) neighborMAC(vni model.VNI, ip netip.Addr) model.MAC {
	key := datapath.CNeighborKey{Subnet: datapath.CSubnet{Vni: uint32(vni)}, Ip: datapath.IP(ip)}
	for gateway := range p.Names.switches[vni].Gateways.All() {
		if _, ok := p.neighbors[key]; !ok {
			key.Subnet.Macvlan = uint32(gateway.Subnet.Macvlan)
		}
	}
	return p.neighbors[key].Mac
}

// macs lists those of the VNI's that match, in order.
func (p *prober) macs(matches func(datapath.CFdbEntry) bool) (macs []model.MAC) {
	for key, entry := range p.fdb {
		if key.Vni == uint32(p.vni) && matches(entry) {
			macs = append(macs, key.Mac)
		}
	}
	slices.SortFunc(macs, func(a, b model.MAC) int { return slices.Compare(a[:], b[:]) })
	return macs
}

func (p *prober) findSource() error {
	f := &p.frame
	f.SrcMAC = cmp.Or(f.SrcMAC, p.neighborMAC(p.vni, f.Src))
	if f.SrcMAC == (model.MAC{}) {
		there := p.macs(func(entry datapath.CFdbEntry) bool {
			return entry.Kind == datapath.CFdbKindFDB_PORT && entry.Port.Ifindex == uint32(p.arrival.Device) ||
				entry.Kind == datapath.CFdbKindFDB_VTEP && entry.Vtep.Addr() == p.VTEP
		})
		if _, known := p.Names.switches[p.vni]; !known {
			return errors.New("this host has no such VNI or VLAN: give --src-mac and --dst-mac to trace it all the same")
		}
		if len(there) != 1 {
			return fmt.Errorf("%d MACs are known at %s: give --src-mac", len(there), cmp.Or(p.Port, p.VTEP.String()))
		}
		f.SrcMAC = there[0]
	}
	if p.Frame.Src.IsValid() {
		return nil
	}
	for key, neighbor := range p.neighbors {
		ip := key.Ip.Addr()
		if key.Subnet.Vni == uint32(p.vni) && neighbor.Mac == f.SrcMAC && ip.Is4() == f.Dst.Is4() && ip.IsGlobalUnicast() && ip.Unmap() != p.VTEP &&
			(!f.Src.IsValid() || ip.Less(f.Src)) {
			f.Src = ip
		}
	}
	if !f.Src.IsValid() {
		return fmt.Errorf("no address of %s is known: give --src", f.SrcMAC)
	}
	return nil
}

// findDestination does as the sender would: it takes the MAC of a neighbour, or else the gateway's.
func (p *prober) findDestination() error {
	f := &p.frame
	if f.Protocol == frames.ARP || f.Protocol == frames.ND || p.isSubnetBroadcast() {
		f.DstMAC = cmp.Or(f.DstMAC, frames.QuestionMAC(f.Dst))
	}
	if f.DstMAC = cmp.Or(f.DstMAC, frames.GroupMAC(f.Dst), p.neighborMAC(p.vni, f.Dst)); f.DstMAC != (model.MAC{}) {
		return nil
	}
	var gateway datapath.CGateway
	for _, mac := range p.macs(func(entry datapath.CFdbEntry) bool { return entry.Kind == datapath.CFdbKindFDB_GATEWAY }) {
		// The anycast gateway is the macvlan or the virtual MAC, if there is one.
		if next := p.fdb[datapath.CFdbKey{Vni: uint32(p.vni), Mac: mac}].Gateway; f.DstMAC == (model.MAC{}) || next.Macvlan > gateway.Macvlan || next.IsVirtual {
			f.DstMAC, gateway = mac, next
		}
	}
	if f.DstMAC == (model.MAC{}) || p.isOnLink(gateway.Vrf) {
		return fmt.Errorf("the MAC of %s is not known in %s: give --dst-mac", f.Dst, cmp.Or(p.Names.switchText(p.vni), "this network"))
	}
	return nil
}

func (p *prober) isSubnetBroadcast() bool {
	const pointToPoint = 31
	return slices.ContainsFunc(p.subnets, func(subnet netip.Prefix) bool {
		return subnet.Addr().Is4() && subnet.Bits() < pointToPoint && subnet.Contains(p.frame.Src) &&
			subnet.Contains(p.frame.Dst) && !subnet.Contains(p.frame.Dst.Next())
	})
}

func (p *prober) isOnLink(vrf uint32) bool {
	var group datapath.CNexthopGroup
	route, err := p.lookUpRoute(vrf, p.frame.Dst)
	return err == nil && p.Maps.NexthopGroups.Lookup(route.NexthopGroup, &group) == nil &&
		group.Nexthops[0].Subnet.Vni == uint32(p.vni) && !group.Nexthops[0].Via.Addr().IsValid()
}

func (p *prober) wrap() (err error) {
	if p.arrival.Packet, err = p.frame.Bytes(); err != nil || p.Port != "" {
		return err
	}
	tunnel, err := p.findTunnel()
	if err != nil {
		return err
	}
	var vtep datapath.CVtep
	// A stranger may come by any uplink.
	_ = p.Maps.Vteps.Lookup(&datapath.CVtepKey{Ip: datapath.IP(p.VTEP), BoundIfindex: tunnel.BoundIfindex}, &vtep)
	uplinks, err := readMap[uint32, datapath.CUplink](p.Maps.Uplinks)
	index := cmp.Or(append([]uint32{vtep.Paths[0].Ifindex}, slices.Sorted(maps.Keys(uplinks))...)...)
	if p.Uplink != "" {
		named, _ := p.Names.deviceNamed(p.Uplink)
		index = uint32(named)
	}
	uplink, ok := uplinks[index]
	if !ok {
		return errors.Join(err, fmt.Errorf("there is no uplink %s; see `vtepd show ports`", cmp.Or(p.Uplink, "yet")))
	}
	outer := frames.Frame{
		SrcMAC: cmp.Or(vtep.Paths[0].NextMac, model.MAC{2, 5: 1}), DstMAC: uplink.Mac, Src: p.VTEP, Dst: tunnel.Local.Addr(),
		SrcPort: probeSrcPort, DstPort: tunnel.UdpPort,
	}
	if p.fdb[datapath.CFdbKey{Vni: uint32(p.vni), Mac: p.frame.DstMAC}].Gateway.IsVirtual {
		outer.Dst = cmp.Or(tunnel.VirtualVtep.Addr(), outer.Dst)
	}
	p.arrival = watch.Arrival{Device: model.IfIndex(index), OnUplink: true, Packet: outer.Tunnel(p.vni, p.arrival.Packet)}
	return nil
}

// findTunnel gives an unknown VNI the address of another, so that the program can decline it.
func (p *prober) findTunnel() (found datapath.CTunnel, err error) {
	tunnels, err := readMap[datapath.CVniKey, datapath.CTunnel](p.Maps.Vnis)
	for key, tunnel := range tunnels {
		if local := tunnel.Local; local.Addr().IsValid() && local.Family == datapath.IP(p.VTEP).Family && (key.Vni == uint32(p.vni) || found.UdpPort == 0) {
			found = tunnel
		}
	}
	if err == nil && found.UdpPort == 0 {
		err = fmt.Errorf("this host has no VTEP address that %s could send to", p.VTEP)
	}
	return found, err
}
