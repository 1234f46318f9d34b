package lflow

import (
	"slices"
	"strings"
)

// needs reports whether a match can hold only if one of some terms does. It gives up on a negation.
func needs(match []token, isOne func(term []token) bool) bool {
	if len(match) == 0 {
		return false
	}
	needed := func(part []token) bool { return needs(part, isOne) }
	if parts := split(match, "||"); len(parts) > 1 {
		return !slices.ContainsFunc(parts, func(part []token) bool { return !needed(part) })
	}
	if parts := split(match, "&&"); len(parts) > 1 {
		return slices.ContainsFunc(parts, needed)
	}
	if last := len(match) - 1; last > 0 && match[0].text == "(" && match[last].text == ")" {
		return needed(match[1:last])
	}
	return isOne(match)
}

// split cuts at an operator outside parentheses.
func split(tokens []token, operator string) (parts [][]token) {
	depth, start := 0, 0
	for i, t := range tokens {
		switch {
		case t.text == "(":
			depth++
		case t.text == ")":
			depth--
		case t.text == operator && depth == 0:
			parts, start = append(parts, tokens[start:i]), i+1
		}
	}
	return append(parts, tokens[start:])
}

// The programs take only untagged unicast IP, and beside OVN no ND, DHCP, DNS or BFD. These terms hold
// for none of the rest. flags.tunnel_rx marks the packets from other chassis, and flags.icmp_snat a router's own.
var neverTaken = []string{
	"arp", "rarp", "nd", "nd_ns", "nd_ns_mcast", "nd_na", "nd_rs", "nd_ra", "igmp", "mldv1", "mldv2",
	"eth.mcast", "eth.mcastv6", "eth.bcast", "ip4.mcast", "ip6.mcast", "ip6.mcast_flood", "eth.src[40]", "vlan.present",
	"udp.dst==53", "udp.src==53", "udp.dst==67", "udp.dst==68", "udp.dst==546", "udp.dst==547", "udp.dst==3784",
	"flags.tunnel_rx==1", "flags.icmp_snat==1",
}

// misses reports whether a flow's match fails for all the packets that the fast path takes.
func misses(f Flow, match []token) bool {
	return needs(match, func(term []token) bool {
		var text strings.Builder
		for _, t := range term {
			text.WriteString(t.text)
		}
		protocol, _, isField := strings.Cut(term[0].text, ".")
		return slices.Contains(neverTaken, text.String()) ||
			isField && len(term) > 2 && term[1].text == "==" && slices.Contains([]string{"arp", "rarp", "nd"}, protocol) ||
			// Later stages see a lower TTL.
			f.Stage == stageInput && text.String() == "ip.ttl=={0,1}"
	})
}

// confinedTo returns the values of which one of some fields must have one, for the flow to match.
func (p parsed) confinedTo(fields ...string) values {
	isComparison := func(term []token) bool {
		return len(term) > 2 && slices.Contains(fields, term[0].text) && term[1].text == "==" &&
			!slices.ContainsFunc(term[2:], func(t token) bool {
				return !slices.Contains([]string{"{", ",", "}"}, t.text) && new(value).parse(t.text) == ""
			})
	}
	if !needs(p.tokens, isComparison) {
		return nil
	}
	return p.match.of(fields...)
}
