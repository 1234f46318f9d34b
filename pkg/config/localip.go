package config

import (
	"bytes"
	"cmp"
	"encoding"
	"errors"
	"fmt"
	"net/netip"
	"strings"
)

// LocalIP is a source address of tunnels, written as IP or as VNI-IP.
type LocalIP struct {
	// VNI is 0 for the default of its family.
	VNI  VNI
	Addr netip.Addr
}

// UnmarshalText implements encoding.TextUnmarshaler.
func (l *LocalIP) UnmarshalText(text []byte) (err error) {
	var vni VNI
	var ip IP
	if number, address, ok := bytes.Cut(text, []byte("-")); ok {
		text, err = address, vni.UnmarshalText(number)
	}
	if err = cmp.Or(err, ip.UnmarshalText(text)); err != nil {
		return fmt.Errorf("%w, as IP or VNI-IP", err)
	}
	if ip.isLinkLocal6() {
		return errors.New(needsScope)
	}
	*l = LocalIP{vni, ip.Addr}
	return nil
}

// MarshalText implements encoding.TextMarshaler.
func (l LocalIP) MarshalText() ([]byte, error) {
	if l.VNI == 0 {
		return l.Addr.MarshalText()
	}
	return fmt.Appendf(nil, "%d-%s", l.VNI, l.Addr), nil
}

// LocalIPs are a host's VTEP addresses.
type LocalIPs []LocalIP

// For returns a VNI's address in each family: its own, or else the default. The first one wins.
func (l LocalIPs) For(vni VNI) (ipv4, ipv6 netip.Addr) {
	for _, wanted := range []VNI{vni, 0} {
		for _, local := range l {
			slot := &ipv6
			if local.Addr.Is4() {
				slot = &ipv4
			}
			if local.VNI == wanted && !slot.IsValid() {
				*slot = local.Addr
			}
		}
	}
	return ipv4, ipv6
}

// ParseList reads a comma-separated value from OVS's database, such as ovn-evpn-local-ip. As OVN
// does, it skips the items that are wrong. The error names those.
func ParseList[T any, P interface {
	*T
	encoding.TextUnmarshaler
}](text string) (items []T, skipped error) {
	for _, word := range splitList(text) {
		var item T
		if err := P(&item).UnmarshalText([]byte(word)); err != nil {
			skipped = errors.Join(skipped, fmt.Errorf("%s: %w", quote(word), err))
		} else {
			items = append(items, item)
		}
	}
	return items, skipped
}

func splitList(text string) (items []string) {
	for item := range strings.SplitSeq(text, ",") {
		if item = strings.TrimSpace(item); item != "" {
			items = append(items, item)
		}
	}
	return items
}
