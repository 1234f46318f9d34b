package ovn

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/vtepd/vtepd/internal/incremental"
	"github.com/vtepd/vtepd/internal/model"
)

type logicalSwitch struct {
	model.Switch
	name    string
	ageing  time.Duration
	macs    macRules
	book    bookRules
	warning string
}

func (s *Source) logicalSwitch(j *job, id model.RowID) (logicalSwitch, bool) {
	d, _ := s.datapaths.Read(j, id)
	h, _ := s.host.Read(j, struct{}{})
	if d.IsRouter || h.problem != "" {
		return logicalSwitch{}, false
	}
	v, _ := s.verdicts.Read(j, id)
	l := logicalSwitch{name: d.Name, ageing: d.Ageing, Switch: model.Switch{
		VNI: model.NamedVNI(uint32(d.Key)), Decline: cmp.Or(h.decline, v.decline), OVS: model.OVSSwitch{Bridge: h.Bridge, Routed: true, Exceptions: v.macs},
	}}
	switch {
	case d.VNI == 0:
	case len(s.byVNI.Read(j, d.VNI)) > 1:
		l.Decline = model.Decline{Reason: model.ReasonDuplicateVNI, Detail: fmt.Sprintf("switch %s: VNI %d", d.Name, d.VNI)}
	default:
		l.VNI = d.VNI
		s.findDevices(j, &l, d)
		s.addTunnels(j, &l, h)
	}
	l.macs.vni, l.macs.monitor, l.book.subnet = l.VNI, h.chassis.MonitorMAC, model.Subnet{VNI: l.VNI}
	l.macs.prefersLocal = len(s.facts.about(j, topic{datapath: id, kind: model.FactPrefersLocal})) > 0
	return l, true
}

// findDevices finds those in which FRR keeps the remote MACs and neighbours.
func (s *Source) findDevices(j *job, l *logicalSwitch, d model.Datapath) {
	find := func(name string) model.IfIndex {
		index, ok := s.names.Read(j, name)
		if !ok && name != "" {
			l.warning = "waiting for the device " + name
		}
		return index
	}
	l.book.svi, l.book.prefersLocal = find(d.SVI), d.PrefersLocalNeighbors
	var tables []model.TunnelDomain
	for name := range d.Vxlans.All() {
		table := model.TunnelDomain{Device: find(name)}
		if link, _ := s.links.Read(j, table.Device); link.Vxlan.External {
			table.VNI = d.VNI
		}
		tables = append(tables, table)
	}
	l.macs.tables = model.ListOf(tables...)
}

func (s *Source) addTunnels(j *job, l *logicalSwitch, h host) {
	port, ok := h.TunnelPort(vxlanPort)
	if !ok {
		l.warning = fmt.Sprintf("%s has no EVPN tunnel: put %d in external_ids:ovn-evpn-vxlan-ports", h.Bridge, vxlanPort)
		return
	}
	decline := h.tunnelDecline
	for table := range l.macs.tables.All() {
		// OVN keeps one UDP port for each VTEP, and may take either.
		if s.evpn.hasOtherPorts(j, table.Device) {
			decline = cmp.Or(decline, model.Decline{Reason: model.ReasonUnsupportedEntry, Detail: "switch " + l.name + ": a VTEP with another UDP port"})
		}
	}
	device, _ := s.names.Read(j, port.KernelDevice())
	link, _ := s.links.Read(j, device)
	for _, family := range model.Families() {
		if local := h.localIP(l.VNI, family); local.IsValid() {
			tunnel := port.Tunnel(local, device, link.MAC)
			tunnel.Decline = decline
			*l.Tunnels.For(family) = tunnel
		}
	}
	if l.Tunnels == (model.PerFamily[model.Tunnel]{}) {
		l.warning = fmt.Sprintf("VNI %d has no address in external_ids:ovn-evpn-local-ip", l.VNI)
	}
}

// peers are the remote VTEPs of a switch.
type peers struct {
	vni   model.VNI
	vteps model.List[netip.Addr]
}

func (s *Source) peersOf(j *job, id model.RowID) (peers, bool) {
	l, ok := s.switches.Read(j, id)
	var vteps []netip.Addr
	for table := range l.macs.tables.All() {
		for vtep := range s.evpn.vtepsIn(j, table).All() {
			if l.Tunnels.For(model.FamilyOf(vtep)).Exists() {
				vteps = append(vteps, vtep)
			}
		}
	}
	slices.SortFunc(vteps, netip.Addr.Compare)
	return peers{l.VNI, model.ListOf(vteps...)}, ok
}

func (p peers) rows() map[incremental.Member[model.VNI, netip.Addr]]struct{} {
	rows := map[incremental.Member[model.VNI, netip.Addr]]struct{}{}
	for vtep := range p.vteps.All() {
		rows[incremental.Member[model.VNI, netip.Addr]{Group: p.vni, Key: vtep}] = struct{}{}
	}
	return rows
}
