package openflow

import (
	"bytes"
	"encoding/binary"
	"net"
	"net/netip"
	"strconv"
	"strings"

	"github.com/vtepd/vtepd/internal/model"
)

const defaultPriority = 32768

// Event is what a monitor reports of a flow.
type Event string

// The events that matter.
const (
	Added    Event = "ADDED"
	Modified Event = "MODIFIED"
	Deleted  Event = "DELETED"
)

// Flow is a line of ovs-ofctl's output. go-openvswitch's parser fails on any action that it does
// not know, and other programs' flows may have those.
type Flow struct {
	// Event is empty in a dump. A monitor leaves out the priority.
	Event          Event
	Table          Table
	Cookie         Cookie
	Priority       uint16
	Match, Actions string
	Packets, Bytes uint64
}

func number(text string) uint64 {
	value, _ := strconv.ParseUint(text, 0, 64)
	return value
}

// ParseFlow returns false for a line of another kind.
func ParseFlow(line string) (Flow, bool) {
	head, actions, _ := strings.Cut(strings.TrimSpace(line), " actions=")
	if !strings.HasPrefix(head, "event=") && !strings.HasPrefix(head, "cookie=") {
		return Flow{}, false
	}
	flow, hasTable := Flow{Priority: defaultPriority, Actions: actions}, false
	var match []string
	for word := range strings.FieldsFuncSeq(head, func(r rune) bool { return r == ' ' || r == ',' }) {
		switch key, value, _ := strings.Cut(word, "="); key {
		case "event":
			flow.Event = Event(value)
		case "table":
			flow.Table, hasTable = Table(number(value)), true
		case "cookie":
			flow.Cookie = Cookie(number(value))
		case "priority":
			flow.Priority = uint16(number(value))
		case "n_packets":
			flow.Packets = number(value)
		case "n_bytes":
			flow.Bytes = number(value)
		case "duration", "reason", "idle_timeout", "hard_timeout", "idle_age", "hard_age", "importance",
			"reset_counts", "send_flow_rem", "check_overlap", "no_packet_counts", "no_byte_counts":
		default:
			match = append(match, word)
		}
	}
	flow.Match = strings.Join(match, ",")
	return flow, hasTable
}

func (f Flow) field(name string) string {
	for word := range strings.SplitSeq(f.Match, ",") {
		if value, ok := strings.CutPrefix(word, name+"="); ok {
			return value
		}
	}
	return ""
}

// InPort is 0 unless the flow matches one port.
func (f Flow) InPort() model.OFPort {
	const local = 0xfffe
	if port := f.field("in_port"); port != "LOCAL" {
		return model.OFPort(number(port))
	}
	return local
}

// Learned reads a flow that vtepd's flows have learned.
func (f Flow) Learned() (vni model.VNI, mac model.MAC, exit model.Exit, ok bool) {
	address, err := net.ParseMAC(f.field("dl_dst"))
	if f.Table != TableLearned || f.Cookie.Mark() != LearnedCookies || err != nil || len(address) != len(mac) {
		return 0, mac, 0, false
	}
	return model.VNI(number(f.field("metadata"))), model.MAC(address), model.Exit(number(f.firstValue())), true
}

// Gleaned reads a neighbour that vtepd's flows have learned. Its address is in four registers.
func (f Flow) Gleaned() (vni model.VNI, addr netip.Addr, mac model.MAC, ok bool) {
	if f.Table != TableNeighbors || f.Cookie.Mark() != LearnedCookies {
		return 0, addr, mac, false
	}
	var words []byte
	for _, register := range []string{"reg8", "reg9", "reg10", "reg11"} {
		words = binary.BigEndian.AppendUint32(words, uint32(number(f.field(register))))
	}
	if addr, _ = netip.AddrFromSlice(words); len(bytes.TrimLeft(words, "\x00")) <= net.IPv4len {
		addr = netip.AddrFrom4([4]byte(words[12:]))
	}
	if address, err := net.ParseMAC(f.firstValue()); err == nil && len(address) == len(mac) {
		mac = model.MAC(address)
	} else {
		mac = model.MAC(binary.BigEndian.AppendUint64(nil, number(f.firstValue()))[2:])
	}
	return model.VNI(number(f.field("metadata"))), addr, mac, true
}

// firstValue reads an action that is written as load:VALUE->FIELD, or as set_field:VALUE->FIELD.
func (f Flow) firstValue() string {
	_, action, _ := strings.Cut(f.Actions, ":")
	value, _, _ := strings.Cut(action, "->")
	return value
}

func (f Flow) String() string {
	return strings.TrimSuffix("table="+strconv.Itoa(int(f.Table))+",priority="+strconv.Itoa(int(f.Priority))+","+f.Match, ",")
}
