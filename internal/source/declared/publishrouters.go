package declared

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/vtepd/vtepd/internal/incremental"
	"github.com/vtepd/vtepd/internal/model"
)

func (s *Source) publishRouters() {
	for table, change := range s.vrfs.Changes() {
		l, _ := s.file.routers.Get(table)
		s.intent.VRFNames.Put(table, cmp.Or(change.New.name, l.name), change.Has)
	}
	incremental.Project(&s.wanted.Devices, s.vrfs.Changes(), func(v vrf) map[string]model.Device {
		if v.state != VRFMaintained {
			return nil
		}
		return one(v.name, model.Device{Kind: model.KindVRF, Table: v.table})
	})
	incremental.Project(&s.wanted.Routes, s.advertisements.Changes(), func(a advertisement) map[model.RouteKey]model.StaticRoute { return one(a.key, a.route) })
	if s.onOVS() {
		s.publishOVSRouters()
	} else {
		s.publishKernelRouters()
	}
}

// perPort gathers rows from each of a router's ports that is on this host.
func perPort[K, V comparable](add func(boundPort, map[K]V)) func(router) map[K]V {
	return func(r router) map[K]V {
		rows := map[K]V{}
		for p := range r.ports.All() {
			if p.device != 0 {
				add(p, rows)
			}
		}
		return rows
	}
}

func (s *Source) publishOVSRouters() {
	routers := s.routers.Changes()
	incremental.Project(&s.intent.RouterPorts, routers, perPort(func(p boundPort, rows map[model.RouterPortKey]model.RouterPort) { rows[p.Key] = p.RouterPort }))
	incremental.Project(&s.wanted.Announcements, routers, perPort(func(p boundPort, rows map[model.RouterPortKey]model.Announcement) {
		if p.announcement.MAC.IsUnicast() && p.announcement.Responder != 0 {
			rows[p.Key] = p.announcement
		}
	}))
	for table, change := range s.file.routers.Changes() {
		s.intent.Translators.Put(table, change.New.translator, change.New.translator != model.Translator{})
	}
	for _, table := range []*incremental.Table[routeKey, route]{s.routes.Table, s.imports.Table} {
		for key := range table.Changes() {
			best, ok := s.imports.Get(key)
			if !ok {
				best, ok = s.routes.Get(key)
			}
			s.intent.Routes.Put(key.Group, key.Key, best.RouterRoute, ok)
		}
	}
}

func (s *Source) publishKernelRouters() {
	routers := s.routers.Changes()
	incremental.Project(&s.wanted.Addresses, routers, perPort(func(p boundPort, rows map[model.AddressKey]struct{}) {
		for network := range p.Networks.All() {
			if !p.isL3VNI {
				rows[model.AddressKey{Device: p.svi, Prefix: network}] = struct{}{}
			}
		}
		// Without a subnet of its own, the macvlan only receives and answers.
		for addr := range p.Virtual.Addresses.All() {
			prefix := model.HostPrefix(addr)
			if isLinkLocal6(addr) {
				prefix = netip.PrefixFrom(addr, 64)
			}
			if p.macvlan != 0 {
				rows[model.AddressKey{Device: p.macvlan, Prefix: prefix}] = struct{}{}
			}
		}
	}))
	// A bridge passes up only the MACs that it knows for its own.
	incremental.Project(&s.wanted.MACs, routers, perPort(func(p boundPort, rows map[model.MACKey]model.StaticMAC) {
		if p.domain.VLAN != 0 && !p.isL3VNI {
			rows[model.MACKey{Domain: p.domain, MAC: p.MAC}] = model.StaticMAC{Device: p.domain.Bridge}
		}
		if p.macvlan != 0 {
			rows[model.MACKey{Domain: p.domain, MAC: p.Virtual.MAC}] = model.StaticMAC{Device: p.domain.Bridge}
		}
	}))
	incremental.Project(&s.wanted.Rules, routers, rulesOf)

	// Without these, a packet with no route would go on to the host's own table.
	for table, change := range s.vrfs.Changes() {
		for _, everywhere := range []netip.Addr{netip.IPv4Unspecified(), netip.IPv6Unspecified()} {
			s.wanted.Routes.Put(model.RouteKey{Table: table, Prefix: netip.PrefixFrom(everywhere, 0), Metric: model.LastResortMetric},
				model.StaticRoute{Protocol: model.ProtocolStatic}, change.Has)
		}
	}
	for key, change := range s.routes.Changes() {
		r := change.New
		put := func(metric uint32, wanted bool) {
			s.wanted.Routes.Put(model.RouteKey{Table: key.Group, Prefix: key.Key, Metric: metric}, model.StaticRoute{Protocol: model.ProtocolStatic, Hops: r.Hops}, wanted)
		}
		put(model.ConnectedMetric, r.origin == originConnected && r.byRules)
		put(model.StaticMetric, r.origin == originStatic)
	}
}

func rulesOf(r router) map[model.RuleKey]struct{} {
	rules := map[model.RuleKey]struct{}{}
	for p := range r.ports.All() {
		if !r.byRules {
			break
		}
		for _, family := range model.Families() {
			rules[model.RuleKey{Family: family, Table: p.Router, In: p.sviName}] = struct{}{}
			if p.Virtual.Exists() {
				rules[model.RuleKey{Family: family, Table: p.Router, In: macvlanName(p.sviName)}] = struct{}{}
			}
		}
		addresses := p.Virtual.Addresses.Slice()
		for network := range p.Networks.All() {
			addresses = append(addresses, network.Addr())
		}
		for _, addr := range slices.DeleteFunc(addresses, isLinkLocal6) {
			rules[model.RuleKey{Family: model.FamilyOf(addr), Table: p.Router, In: "lo", From: model.HostPrefix(addr)}] = struct{}{}
		}
	}
	return rules
}
