package ovn

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"github.com/vtepd/vtepd/internal/incremental"
	"github.com/vtepd/vtepd/internal/model"
)

// verdict is what holds a datapath back, in whole or for some destinations.
type verdict struct {
	decline  model.Decline
	macs     model.List[model.Exception]
	prefixes model.List[guardedPrefix]
}

type guardedPrefix struct {
	prefix  netip.Prefix
	decline model.Decline
}

// sumUp names the features among some obstacles, or else one unknown flow.
func sumUp(owner string, obstacles []model.Fact) model.Decline {
	byReason := map[model.Reason][]string{}
	for _, obstacle := range obstacles {
		byReason[obstacle.Decline.Reason] = append(byReason[obstacle.Decline.Reason], unlessZero(obstacle.Decline.Detail)...)
	}
	features, unknown := byReason[model.ReasonOVNPolicy], byReason[model.ReasonOVNUnknown]
	slices.Sort(features)
	switch {
	case len(obstacles) == 0:
		return model.Decline{}
	case len(features) > 0:
		return model.Decline{Reason: model.ReasonOVNPolicy, Detail: owner + ": " + strings.Join(slices.Compact(features), ", ")}
	case len(unknown) > 0:
		return model.Decline{Reason: model.ReasonOVNUnknown, Detail: owner + ": " + slices.Min(unknown)}
	}
	return model.Decline{Reason: model.ReasonOVNPolicy, Detail: owner + ": connection tracking"}
}

func (s *Source) verdict(j *job, id model.RowID) (verdict, bool) {
	d, _ := s.datapaths.Read(j, id)
	chassis, _ := s.chassis.Read(j, struct{}{})
	owner, defaults := "switch "+d.Name, chassis.SwitchDefaults
	if d.IsRouter {
		owner, defaults = "router "+d.Name, chassis.RouterDefaults
	}
	var whole []model.Fact
	byMAC, byPrefix := map[model.MAC][]model.Fact{}, map[netip.Prefix][]model.Fact{}
	for _, obstacle := range s.facts.about(j, topic{datapath: id, kind: model.FactObstacle}) {
		switch {
		case obstacle.Prefix.IsValid():
			byPrefix[obstacle.Prefix] = append(byPrefix[obstacle.Prefix], obstacle)
		case obstacle.MAC != model.MAC{}:
			byMAC[obstacle.MAC] = append(byMAC[obstacle.MAC], obstacle)
		default:
			whole = append(whole, obstacle)
		}
	}
	// An ACL or a load balancer also takes away some of the usual flows.
	if found := len(s.facts.about(j, topic{datapath: id, kind: model.FactDefault})); found != defaults || found == 0 {
		whole = append(whole, model.Fact{Decline: model.Decline{Reason: model.ReasonOVNUnknown, Detail: "some of the usual flows are missing"}})
	}

	var macs []model.Exception
	for _, mac := range slices.SortedFunc(maps.Keys(byMAC), func(a, b model.MAC) int { return slices.Compare(a[:], b[:]) }) {
		macs = append(macs, model.Exception{MAC: mac, Decline: sumUp(owner, byMAC[mac])})
	}
	var prefixes []guardedPrefix
	for _, prefix := range slices.SortedFunc(maps.Keys(byPrefix), netip.Prefix.Compare) {
		prefixes = append(prefixes, guardedPrefix{prefix, sumUp(owner, byPrefix[prefix])})
	}
	return verdict{sumUp(owner, whole), model.ListOf(macs...), model.ListOf(prefixes...)}, true
}

// guards are a datapath's prefixes, with its place in the intent.
type guards struct {
	scope    model.TableID
	prefixes model.List[guardedPrefix]
}

func (s *Source) guardsOf(j *job, id model.RowID) (guards, bool) {
	v, _ := s.verdicts.Read(j, id)
	if r, ok := s.routers.Read(j, id); ok {
		return guards{r.table, v.prefixes}, true
	}
	l, ok := s.switches.Read(j, id)
	return guards{l.VNI.GuardScope(), v.prefixes}, ok
}

func (g guards) rows() map[incremental.Member[model.TableID, netip.Prefix]]model.Decline {
	rows := map[incremental.Member[model.TableID, netip.Prefix]]model.Decline{}
	for guarded := range g.prefixes.All() {
		rows[incremental.Member[model.TableID, netip.Prefix]{Group: g.scope, Key: guarded.prefix}] = guarded.decline
	}
	return rows
}

// portObstacle looks at a port's flows, and at what ovn-controller does for it without any.
func (s *Source) portObstacle(j *job, b model.Binding) model.Decline {
	obstacles := s.facts.about(j, topic{datapath: b.Datapath, kind: model.FactObstacle, port: b.Name})
	add := func(reason model.Reason, detail string) {
		obstacles = append(obstacles, model.Fact{Decline: model.Decline{Reason: reason, Detail: detail}})
	}
	if b.Mirrored {
		add(model.ReasonOVNPolicy, "mirror")
	}
	if b.Migrating {
		add(model.ReasonOVNPolicy, "migration")
	}
	for key := range b.Options.All() {
		if feature, isKnown := optionFeature(key); !isKnown {
			add(model.ReasonOVNUnknown, "option "+key)
		} else if feature != "" {
			add(model.ReasonOVNPolicy, feature)
		}
	}
	return sumUp("port "+string(b.Name), obstacles)
}

// These options of a port change nothing for the packets that the fast path takes, or do so only
// through flows or other columns. One that ends in * stands for several.
var harmlessOptions = []string{
	"requested-chassis", "requested-tnl-key", "requested-encap-ip", "iface-id-ver", "activation-strategy", "hostname", "vif-plug-*",
	"mcast_flood", "mcast_flood_reports", "disable_arp_nd_rsp", "disable_garp_rarp", "force_fdb_lookup", "lsp_learn_fdb", "vlan-passthru", "ct-zone-limit",
	"peer", "chassis-redirect-port", "distributed-port", "always-redirect", "l3gateway-chassis", "dynamic-routing*", "ipv6_ra_*", "ipv6_prefix*",
}

var featureOptions = map[string]string{
	"qos_min_rate": "port QoS", "qos_max_rate": "port QoS", "qos_burst": "port QoS", "qos_physical_network": "port QoS", "qdisc_queue_id": "port QoS",
	"is-nf": "network function", "nf-linked-port": "network function", "pkt_clone_type": "clone to unknown",
	"additional-chassis-activated": "migration", "redirect-type": "redirect-type", "enable_router_port_acl": "ACL",
}

func optionFeature(key string) (feature string, isKnown bool) {
	feature = featureOptions[key]
	return feature, feature != "" || slices.ContainsFunc(harmlessOptions, func(pattern string) bool {
		start, isFamily := strings.CutSuffix(pattern, "*")
		return key == pattern || isFamily && strings.HasPrefix(key, start)
	})
}

// firstOf prefers a named feature to an unknown flow, which is often a part of it.
func firstOf(declines ...model.Decline) model.Decline {
	if at := slices.IndexFunc(declines, func(d model.Decline) bool { return d.Reason == model.ReasonOVNPolicy }); at >= 0 {
		return declines[at]
	}
	return cmp.Or(declines...)
}
