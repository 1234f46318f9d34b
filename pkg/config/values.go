package config

import (
	"encoding/hex"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

const (
	maxVNI           = 1<<24 - 1
	maxVLAN          = 4094
	maxDeviceNameLen = 15
	maxNameLen       = 253
)

func parseNumber[T ~uint8 | ~uint16 | ~uint32](into *T, text []byte, what string, least, most uint64) error {
	value, err := strconv.ParseUint(string(text), 10, 32)
	if err != nil || value < least || value > most {
		return fmt.Errorf("want %s from %d to %d", what, least, most)
	}
	*into = T(value)
	return nil
}

func parseChoice[T ~string](into *T, text []byte, choices ...T) error {
	found := slices.IndexFunc(choices, func(choice T) bool { return strings.EqualFold(string(choice), string(text)) })
	if found < 0 {
		last := len(choices) - 1
		names := make([]string, last)
		for i := range names {
			names[i] = string(choices[i])
		}
		return fmt.Errorf("want %s or %s", strings.Join(names, ", "), choices[last])
	}
	*into = choices[found]
	return nil
}

func parseBool(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "true", "yes", "on":
		return true, nil
	case "false", "no", "off":
		return false, nil
	}
	return false, errors.New("want true or false")
}

// IP is an address that a workload or a VTEP can have.
type IP struct{ netip.Addr }

// UnmarshalText implements encoding.TextUnmarshaler.
func (ip *IP) UnmarshalText(text []byte) error {
	addr, err := netip.ParseAddr(string(text))
	switch {
	case err != nil && slices.Contains(text, '/'):
		return errors.New("want an IP address without a prefix length")
	case err != nil || addr.Zone() != "":
		return errors.New("want an IPv4 or IPv6 address")
	case !addr.IsGlobalUnicast() && !addr.IsLinkLocalUnicast():
		return errors.New("want a unicast address")
	}
	ip.Addr = addr.Unmap()
	return nil
}

// IsZero reports whether there is no address.
func (ip IP) IsZero() bool { return !ip.IsValid() }

func (ip IP) isLinkLocal6() bool { return ip.Is6() && ip.IsLinkLocalUnicast() }

const needsScope = "want an address that is not link-local"

// FormatVersion is the version of the format that a file is written in.
type FormatVersion uint8

// UnmarshalText implements encoding.TextUnmarshaler.
func (v *FormatVersion) UnmarshalText(text []byte) error {
	if parseNumber(v, text, "", 1, Version) != nil {
		return fmt.Errorf("this vtepd reads version %d", Version)
	}
	return nil
}

// VNI is a VXLAN network identifier. 0 is none, since FRR cannot use it.
type VNI uint32

// UnmarshalText implements encoding.TextUnmarshaler.
func (v *VNI) UnmarshalText(text []byte) error { return parseNumber(v, text, "a VNI", 1, maxVNI) }

// VLAN is an 802.1Q ID.
type VLAN uint16

// UnmarshalText implements encoding.TextUnmarshaler.
func (v *VLAN) UnmarshalText(text []byte) error { return parseNumber(v, text, "a VLAN", 1, maxVLAN) }

// UDPPort is a port number.
type UDPPort uint16

// UnmarshalText implements encoding.TextUnmarshaler.
func (p *UDPPort) UnmarshalText(text []byte) error {
	return parseNumber(p, text, "a UDP port", 1, 1<<16-1)
}

// MTU is a size in bytes.
type MTU uint16

// UnmarshalText implements encoding.TextUnmarshaler.
func (m *MTU) UnmarshalText(text []byte) error { return parseNumber(m, text, "an MTU", 1280, 65000) }

// Seconds is a duration that fits an OpenFlow timeout.
type Seconds uint16

// UnmarshalText implements encoding.TextUnmarshaler.
func (s *Seconds) UnmarshalText(text []byte) error {
	return parseNumber(s, text, "a number of seconds", 0, 1<<16-1)
}

// Fallback is what forwards the packets that the fast path declines.
type Fallback string

// The fallbacks.
const (
	FallbackOVS   Fallback = "ovs"
	FallbackLinux Fallback = "linux"
)

// UnmarshalText implements encoding.TextUnmarshaler.
func (f *Fallback) UnmarshalText(text []byte) error {
	return parseChoice(f, text, FallbackOVS, FallbackLinux)
}

// Datapath is an OVS datapath type.
type Datapath string

// The datapaths. The automatic choice is that of the host's other bridges, or else the kernel's if
// it has one.
const (
	DatapathAuto      Datapath = "auto"
	DatapathKernel    Datapath = "system"
	DatapathUserspace Datapath = "netdev"
)

// UnmarshalText implements encoding.TextUnmarshaler.
func (d *Datapath) UnmarshalText(text []byte) error {
	return parseChoice(d, text, DatapathAuto, DatapathKernel, DatapathUserspace)
}

// Redistribution is something that a switch advertises.
type Redistribution string

// The ports' MACs, and their addresses.
const (
	RedistributeFDB Redistribution = "fdb"
	RedistributeIP  Redistribution = "ip"
)

// UnmarshalText implements encoding.TextUnmarshaler.
func (r *Redistribution) UnmarshalText(text []byte) error {
	return parseChoice(r, text, RedistributeFDB, RedistributeIP)
}

func unprintable(r rune) bool { return !unicode.IsPrint(r) }

// Name names a switch, a router or a port.
type Name string

// UnmarshalText implements encoding.TextUnmarshaler.
func (n *Name) UnmarshalText(text []byte) error {
	if len(text) == 0 || len(text) > maxNameLen || strings.ContainsFunc(string(text), unicode.IsControl) {
		return fmt.Errorf("want a name of 1 to %d bytes, without control characters", maxNameLen)
	}
	*n = Name(text)
	return nil
}

// DeviceName names a network device.
type DeviceName string

// UnmarshalText implements encoding.TextUnmarshaler.
func (n *DeviceName) UnmarshalText(text []byte) error {
	switch name := string(text); {
	case len(name) > maxDeviceNameLen:
		return fmt.Errorf("an interface name has at most %d bytes, and this has %d", maxDeviceNameLen, len(name))
	case name == "" || name == "." || name == ".." || strings.ContainsAny(name, "/:%, ") || strings.ContainsFunc(name, unprintable):
		return errors.New("want an interface name, without spaces or any of / : % ,")
	}
	*n = DeviceName(text)
	return nil
}

// MAC is a unicast Ethernet address. The zero value is none.
type MAC [6]byte

var macForms = regexp.MustCompile(`^(?i:[0-9a-f]{2}(?:[:.-][0-9a-f]{2}){5}|[0-9a-f]{4}(?:[.-][0-9a-f]{4}){2}|[0-9a-f]{12})$`)

// UnmarshalText takes colons, dashes or dots, in either case.
func (m *MAC) UnmarshalText(text []byte) error {
	if !macForms.Match(text) {
		return errors.New("want a MAC address, such as 02:00:00:00:01:0a")
	}
	octets, err := hex.DecodeString(strings.NewReplacer(":", "", "-", "", ".", "").Replace(string(text)))
	if err != nil || MAC(octets) == (MAC{}) || octets[0]&1 != 0 {
		return errors.New("want a unicast MAC address")
	}
	*m = MAC(octets)
	return nil
}

// MarshalText implements encoding.TextMarshaler.
func (m MAC) MarshalText() ([]byte, error) { return []byte(m.String()), nil }

// IsZero reports whether there is no address.
func (m MAC) IsZero() bool { return m == MAC{} }

func (m MAC) String() string { return net.HardwareAddr(m[:]).String() }
