package api

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
)

// These two stand in a filter for all the reasons of one path.
const (
	AnyFast     Reason = "fast"
	AnyFallback Reason = "fallback"
)

// MaxVNI is the largest that VXLAN has room for.
const MaxVNI = 1<<24 - 1

// Filter chooses rows of a table, or packets. Each field that is set must match. A table passes
// over the fields that its rows lack.
type Filter struct {
	VNI uint32
	// VRF is a name, or a table's number.
	VRF    string
	Device string
	MAC    MAC
	// IP matches what lies within it. A single address also matches the route that it would take.
	IP netip.Prefix
	// Reasons match if any of them does.
	Reasons []Reason
	// Limit ends the search after so many rows, which need not be the first in order.
	Limit uint32
}

// ParseMAC checks an Ethernet address, and gives it its usual form.
func ParseMAC(text string) (MAC, error) {
	mac, err := net.ParseMAC(text)
	if err != nil || len(mac) != 6 {
		return "", errors.New("want a MAC such as 02:00:00:00:00:01")
	}
	return MAC(mac.String()), nil
}

func parsePrefix(text string) (netip.Prefix, error) {
	if addr, err := netip.ParseAddr(text); err == nil && addr.Zone() == "" {
		return addr.Prefix(addr.BitLen())
	}
	prefix, err := netip.ParsePrefix(text)
	if err != nil {
		return prefix, errors.New("want an address, or a prefix such as 10.1.0.0/24")
	}
	return prefix.Masked(), nil
}

func parseNumber(text string, least, most uint32) (uint32, error) {
	number, err := strconv.ParseUint(text, 10, 32)
	if err != nil || uint32(number) < least || uint32(number) > most {
		return 0, fmt.Errorf("want a number from %d to %d", least, most)
	}
	return uint32(number), nil
}

// Set reads one field. Its key is the field's name in lower case, or "reason".
func (f *Filter) Set(key, text string) (err error) {
	switch key {
	case "vni":
		f.VNI, err = parseNumber(text, 1, MaxVNI)
	case "vrf":
		f.VRF = text
	case "device":
		f.Device = text
	case "mac":
		f.MAC, err = ParseMAC(text)
	case "ip":
		f.IP, err = parsePrefix(text)
	case "reason":
		for reason := range strings.SplitSeq(text, ",") {
			f.Reasons = append(f.Reasons, Reason(reason))
		}
	case "limit":
		f.Limit, err = parseNumber(text, 0, 1<<30)
	default:
		err = errors.New("no such filter")
	}
	return err
}

// ParseFilter is the inverse of Query.
func ParseFilter(query url.Values) (f Filter, err error) {
	for key, texts := range query {
		for _, text := range texts {
			if err := f.Set(key, text); err != nil {
				return f, fmt.Errorf("%q=%q: %w", key, text, err)
			}
		}
	}
	return f, nil
}

// Query returns the filter as the parameters of a URL.
func (f Filter) Query() url.Values {
	query := url.Values{}
	add := func(key, text string, isSet bool) {
		if isSet {
			query.Add(key, text)
		}
	}
	add("vni", fmt.Sprint(f.VNI), f.VNI != 0)
	add("vrf", f.VRF, f.VRF != "")
	add("device", f.Device, f.Device != "")
	add("mac", string(f.MAC), f.MAC != "")
	add("ip", f.IP.String(), f.IP.IsValid())
	add("limit", fmt.Sprint(f.Limit), f.Limit != 0)
	for _, reason := range f.Reasons {
		query.Add("reason", string(reason))
	}
	return query
}
