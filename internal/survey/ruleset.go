package survey

import (
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/nlwire"
)

// Values that x/sys/unix lacks.
const (
	nftHookDevices = 4
	nftDeviceName  = 1
	inetIngress    = 5
	netfilterDrop  = 0
)

var familyNames = map[uint8]string{
	unix.NFPROTO_INET: "inet", unix.NFPROTO_IPV4: "ip", unix.NFPROTO_IPV6: "ip6",
	unix.NFPROTO_ARP: "arp", unix.NFPROTO_BRIDGE: "bridge", unix.NFPROTO_NETDEV: "netdev",
}

// bridgeHooks is ipHooks for the bridge family. Routed frames pass its input and output.
var bridgeHooks = [...]model.Traffic{model.Overlay, model.Routed, model.Bridged, model.Routed, model.Overlay}

type chainName struct {
	family       uint8
	table, chain string
}

func (c chainName) String() string {
	return fmt.Sprintf("nftables chain %s %s %s", familyNames[c.family], c.table, c.chain)
}

// within narrows traffic to the table's IP version.
func (c chainName) within(traffic model.Traffic) model.Traffic {
	switch c.family {
	case unix.NFPROTO_IPV4:
		return traffic.Of(model.IPv4)
	case unix.NFPROTO_IPV6:
		return traffic.Of(model.IPv6)
	}
	return traffic
}

// baseChain is a chain on a hook.
type baseChain struct {
	hook     uint32
	traffic  model.Traffic
	atIPHook bool
	// devices are those of a chain on an ingress or egress hook.
	devices []model.DeviceMatch
}

// ruleSet turns a dump of the tables, chains and rules into policies. It does no I/O.
type ruleSet struct {
	rules
	dormant map[chainName]bool
	chains  map[chainName]baseChain
	seen    map[model.Policy]bool
	count   int
}

func newRuleSet() *ruleSet {
	return &ruleSet{dormant: map[chainName]bool{}, chains: map[chainName]baseChain{}, seen: map[model.Policy]bool{}}
}

func (s *ruleSet) add(m nlwire.Message) error {
	attributes := m.Body.From(sizeofNetfilterHeader)
	// The table's name is the first attribute of all three.
	name := chainName{family: m.Body.U8(), table: attributes.Attribute(unix.NFTA_TABLE_NAME).Text()}
	switch kind := m.Kind & 0xff; {
	case kind == unix.NFT_MSG_NEWTABLE:
		s.dormant[name] = attributes.Attribute(unix.NFTA_TABLE_FLAGS).BigU32()&unix.NFT_TABLE_F_DORMANT != 0
	case kind == unix.NFT_MSG_NEWCHAIN && !s.dormant[name]:
		name.chain = attributes.Attribute(unix.NFTA_CHAIN_NAME).Text()
		s.addChain(name, attributes)
	case kind == unix.NFT_MSG_NEWRULE:
		if s.count++; s.count > maxRules {
			return errTooManyRules
		}
		name.chain = attributes.Attribute(unix.NFTA_RULE_CHAIN).Text()
		s.addRule(name, attributes.Attribute(unix.NFTA_RULE_EXPRESSIONS))
	}
	return nil
}

func (s *ruleSet) addChain(name chainName, attributes nlwire.Payload) {
	hook := attributes.Attribute(unix.NFTA_CHAIN_HOOK)
	if hook == nil {
		return
	}
	chain := baseChain{hook: hook.Attribute(unix.NFTA_HOOK_HOOKNUM).BigU32(), devices: []model.DeviceMatch{{}}}
	isIP := name.family == unix.NFPROTO_INET || name.family == unix.NFPROTO_IPV4 || name.family == unix.NFPROTO_IPV6
	switch known := chain.hook < uint32(len(ipHooks)); {
	case name.family == unix.NFPROTO_NETDEV && chain.hook == unix.NF_NETDEV_EGRESS:
		chain.traffic, chain.devices = model.Overlay|model.Sent, hookDevices(hook)
	case name.family == unix.NFPROTO_NETDEV || isIP && chain.hook == inetIngress:
		chain.traffic, chain.devices = model.Overlay|model.Received, hookDevices(hook)
	case isIP && known:
		chain.traffic, chain.atIPHook = name.within(ipHooks[chain.hook]), true
	case name.family == unix.NFPROTO_BRIDGE && known:
		chain.traffic = bridgeHooks[chain.hook]
	case name.family == unix.NFPROTO_ARP:
		chain.traffic = model.Answers
	default:
		chain.traffic = model.Overlay | model.Underlay
	}
	s.chains[name] = chain
	if verdict := attributes.Attribute(unix.NFTA_CHAIN_POLICY); verdict != nil && verdict.BigU32() == netfilterDrop {
		s.apply(name, chain, scope{traffic: chain.traffic})
	}
}

func hookDevices(hook nlwire.Payload) (devices []model.DeviceMatch) {
	if name := hook.Attribute(unix.NFTA_HOOK_DEV); name != nil {
		devices = append(devices, model.DeviceMatch{Name: name.Text(), Exact: true})
	}
	for kind, name := range hook.Attribute(nftHookDevices).Attributes() {
		devices = append(devices, model.DeviceMatch{Name: name.Text(), Exact: kind == nftDeviceName})
	}
	return devices
}

// addRule need not follow jumps: the rule that jumps stands for all that it reaches.
func (s *ruleSet) addRule(name chainName, expressions nlwire.Payload) {
	if chain, isBase := s.chains[name]; isBase {
		s.apply(name, chain, scopeOf(name.family, chain, expressions))
	}
	if !tracksConnections(expressions) {
		return
	}
	table := fmt.Sprintf("used by nftables table %s %s", familyNames[name.family], name.table)
	if name.family == unix.NFPROTO_BRIDGE {
		s.record(&s.elsewhere, policy(model.ReasonConntrack, table, model.Overlay))
	}
	s.record(&s.atIPHooks, policy(model.ReasonConntrack, table, name.within(tracked)))
}

func (s *ruleSet) apply(name chainName, chain baseChain, scope scope) {
	list := &s.elsewhere
	if chain.atIPHook {
		list = &s.atIPHooks
	}
	for _, device := range chain.devices {
		p := policy(model.ReasonFirewall, name.String(), scope.traffic)
		if p.Device = device; device == (model.DeviceMatch{}) {
			p.Device = scope.device
		}
		s.record(list, p)
	}
}

func (s *ruleSet) record(list *[]model.Policy, p model.Policy) {
	if !s.seen[p] {
		s.seen[p], *list = true, append(*list, p)
	}
}

// These switch on connection tracking, or the reassembly of fragments that comes with it.
var (
	trackingExpressions = []string{"ct", "nat", "masq", "redir", "connlimit", "synproxy", "flow_offload", "tproxy", "socket", "objref"}
	trackingExtensions  = []string{
		"conntrack", "state", "connmark", "connbytes", "connlimit", "connlabel", "helper", "cluster", "socket",
		"CT", "CONNMARK", "CONNSECMARK", "SNAT", "DNAT", "MASQUERADE", "REDIRECT", "NETMAP", "SYNPROXY", "TPROXY",
	}
)

func tracksConnections(expressions nlwire.Payload) bool {
	for _, expression := range expressions.Attributes() {
		name, data := expression.Attribute(unix.NFTA_EXPR_NAME).Text(), expression.Attribute(unix.NFTA_EXPR_DATA)
		if name == "objref" && data.Attribute(unix.NFTA_OBJREF_IMM_TYPE).BigU32() == unix.NFT_OBJECT_COUNTER {
			continue
		}
		isExtension := name == "match" || name == "target"
		if slices.Contains(trackingExpressions, name) ||
			isExtension && slices.Contains(trackingExtensions, data.Attribute(unix.NFTA_MATCH_NAME).Text()) {
			return true
		}
	}
	return false
}
