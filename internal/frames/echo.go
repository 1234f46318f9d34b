package frames

import (
	"net/netip"

	"github.com/vtepd/vtepd/pkg/api"
)

// The ICMP types that can answer an echo request.
var (
	answers4 = map[byte]api.EchoResult{0: api.EchoReplied, 3: api.EchoUnreachable, 11: api.EchoTimeExceeded}
	answers6 = map[byte]api.EchoResult{129: api.EchoReplied, 1: api.EchoUnreachable, 3: api.EchoTimeExceeded}
)

// EchoLen is that of the IP and ICMP headers of a request to an address.
func EchoLen(to netip.Addr) int { return ipLen(to) + icmpLen }

// AnsweredBy reports whether a frame is the reply to this echo request, or an error that quotes it.
func (f Frame) AnsweredBy(data []byte) (api.EchoResult, bool) {
	answer, answers := Describe(data), answers6
	if answer.Protocol != string(ICMP) || answer.Src.Is4() != f.Dst.Is4() {
		return "", false
	}
	at := ethLen + ipv6Len
	if f.Dst.Is4() {
		at, answers = ethLen+4*int(data[ethLen]&0xf), answers4
	}
	if len(data) < at+icmpLen {
		return "", false
	}
	result, ok := answers[data[at]]
	if result != api.EchoReplied {
		at += EchoLen(f.Dst)
	}
	return result, ok && len(data) >= at+icmpLen && order.Uint16(data[at+4:]) == f.EchoID && order.Uint16(data[at+6:]) == f.Sequence
}
