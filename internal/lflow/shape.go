// Package lflow tells what OVN's logical flows mean to the fast path. It does no I/O.
//
// A flow is harmless if its match cannot hold for any packet that the fast path takes. Any other must
// have a shape that a real northd has made for a plain switch or router, or else it is an obstacle.
package lflow

import (
	"encoding/json"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/vtepd/vtepd/internal/model"
)

// Stage is the name of one of OVN's tables.
type Stage string

func (s Stage) isRouters() bool { return strings.HasPrefix(string(s), "lr_") }

// Flow is a row of Logical_Flow.
type Flow struct {
	Stage          Stage
	Priority       uint16
	Match, Actions string
	// Port is tags:in_out_port, the only one that the flow concerns.
	Port model.LogicalPort
}

// Shape is a flow with holes in place of its names and addresses.
type Shape struct {
	Stage          Stage
	Priority       string
	Match, Actions string
}

// The holes.
const (
	portHole   = "<port>"
	macHole    = "<mac>"
	ipHole     = "<ip>"
	numberHole = "<n>"
)

// numbered are the fields whose values northd counts up, or a user sets. 0 has a meaning of its own, and is no hole.
var numbered = []string{
	"reg7", "reg8[0..15]", "reg8[16..31]", "select", "flags.network_id", "ct_mark.ecmp_reply_port",
	"check_pkt_larger", "icmp4.frag_mtu", "icmp6.frag_mtu", "ct_snat", "ct_dnat",
}

// value fills a hole.
type value struct {
	// field is what it is compared with, assigned to or passed to, and negated says that a `!` precedes that.
	field   string
	negated bool

	port   model.LogicalPort
	mac    model.MAC
	prefix netip.Prefix
	number uint16
}

type values []value

// of returns those of some fields.
func (all values) of(fields ...string) values {
	return slices.DeleteFunc(slices.Clone(all), func(v value) bool { return !slices.Contains(fields, v.field) })
}

// first is zero if there is none.
func (all values) first(fields ...string) value {
	if at := slices.IndexFunc(all, func(v value) bool { return slices.Contains(fields, v.field) }); at >= 0 {
		return all[at]
	}
	return value{}
}

// parse returns the hole for a token, or nothing if it stays as it is.
func (v *value) parse(text string) (hole string) {
	var isMAC bool
	if v.mac, isMAC = model.ParseMAC(text); isMAC {
		return macHole
	}
	switch {
	case text[0] == '"':
		if json.Unmarshal([]byte(text), &v.port) != nil || v.port == "none" || strings.HasPrefix(string(v.port), "_MC_") {
			return ""
		}
		return portHole
	case !isDigit(text[0]) && !strings.Contains(text, ":"):
		return ""
	}
	if number, err := strconv.ParseUint(text, 10, 16); err == nil {
		if v.number = uint16(number); number == 0 || !slices.Contains(numbered, v.field) {
			return ""
		}
		return numberHole
	}
	if addr, err := netip.ParseAddr(text); err == nil {
		v.prefix = model.HostPrefix(addr)
	} else if v.prefix, err = netip.ParsePrefix(text); err != nil {
		return ""
	}
	return ipHole
}

func isDigit(c byte) bool { return c >= '0' && c <= '9' }

// abstract makes the holes in a text. A list of one kind of value, in braces or not, becomes one hole.
func abstract(text string, tokens []token) (string, values) {
	var shape []byte
	var found values
	var context value
	var listOf string
	copied := 0
	for i, t := range tokens {
		v := context
		hole := v.parse(t.text)
		switch {
		case hole != "" && hole == listOf && tokens[i-1].text == ",":
			copied, found = t.end(), append(found, v)
		case hole != "":
			upTo := t.start
			if i > 0 && tokens[i-1].text == "{" {
				upTo = tokens[i-1].start
			}
			shape, copied, found, listOf = append(append(shape, text[copied:upTo]...), hole...), t.end(), append(found, v), hole
		case t.text == "}" && listOf != "":
			copied, listOf = t.end(), ""
		case t.text != ",":
			if listOf = ""; isWordByte(t.text[0]) && !isDigit(t.text[0]) {
				context = value{field: t.text, negated: i > 0 && tokens[i-1].text == "!"}
			}
		}
	}
	return string(shape) + text[copied:], found
}

// parsed is a flow that has been taken apart.
type parsed struct {
	Flow
	tokens         []token
	shape          Shape
	match, actions values
}

func (f Flow) exactly() Shape {
	return Shape{f.Stage, strconv.Itoa(int(f.Priority)), f.Match, f.Actions}
}

func parse(f Flow, match []token) parsed {
	p := parsed{Flow: f, tokens: match, shape: f.exactly()}
	p.shape.Match, p.match = abstract(f.Match, match)
	p.shape.Actions, p.actions = abstract(f.Actions, scan(f.Actions))
	// A route's priority follows from its length.
	if f.Stage == stageRouting && len(p.match) > 0 {
		p.shape = p.shape.anyPriority()
	}
	return p
}
