package cluster

import (
	"fmt"
	"math"
	"net/netip"
	"strconv"
	"strings"
)

// routeTarget holds only numbers, so that no text of a user's reaches FRR. It has an address, an AS, or
// for any AS neither.
type routeTarget struct {
	isSet      bool
	addr       netip.Addr
	asn, value uint32
}

func parseRouteTarget(text string) (routeTarget, error) {
	if text == "" {
		return routeTarget{}, nil
	}
	owner, number, _ := strings.Cut(text, ":")
	asn, errASN := strconv.ParseUint(owner, 10, 32)
	addr, _ := netip.ParseAddr(owner)
	valueBits := 32
	if addr.Is4() || asn > math.MaxUint16 {
		valueBits = 16
	}
	value, err := strconv.ParseUint(number, 10, valueBits)
	if err != nil || owner != "*" && !addr.Is4() && (errASN != nil || asn == 0) {
		return routeTarget{}, fmt.Errorf("routeTarget %.30q: want AS:N, ADDRESS:N or *:N, with N up to 65535 after an address or an AS above that", text)
	}
	return routeTarget{true, addr, uint32(asn), uint32(value)}, nil
}

// commands are none by default: FRR then exports its AS and the VNI, and imports the VNI from any AS.
// It has two spellings for that wildcard, and exports neither.
func (t routeTarget) commands(ownASN uint32, wildcard string) []string {
	imported := fmt.Sprintf("%d:%d", t.asn, t.value)
	if t.addr.IsValid() {
		imported = fmt.Sprintf("%s:%d", t.addr, t.value)
	}
	switch exported := imported; {
	case !t.isSet:
		return nil
	case t.asn == 0 && !t.addr.IsValid():
		imported, exported = fmt.Sprintf("%s:%d", wildcard, t.value), fmt.Sprintf("%d:%d", ownASN&math.MaxUint16, t.value)
		fallthrough
	default:
		return []string{"route-target import " + imported, "route-target export " + exported}
	}
}
