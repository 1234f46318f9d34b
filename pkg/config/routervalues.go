package config

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"strings"
)

// VRFID is a kernel routing table.
type VRFID uint32

// UnmarshalText implements encoding.TextUnmarshaler.
func (id *VRFID) UnmarshalText(text []byte) error {
	return parseNumber(id, text, "a table", 1, math.MaxUint32-1)
}

// IsReserved is true of the kernel's own tables. A router that names one gets another.
func (id VRFID) IsReserved() bool { return id >= 252 && id <= 255 }

// RAInterval is a number of seconds.
type RAInterval uint16

// UnmarshalText implements encoding.TextUnmarshaler.
func (i *RAInterval) UnmarshalText(text []byte) error {
	return parseNumber(i, text, "a number of seconds", 1, 1800)
}

// RouteSource is a kind of route that a router advertises.
type RouteSource string

// The kinds.
const (
	RouteConnected       RouteSource = "connected"
	RouteConnectedAsHost RouteSource = "connected-as-host"
	RouteStatic          RouteSource = "static"
	RouteNAT             RouteSource = "nat"
	RouteLB              RouteSource = "lb"
	RouteHubSpoke        RouteSource = "hub-spoke"
)

// UnmarshalText implements encoding.TextUnmarshaler.
func (s *RouteSource) UnmarshalText(text []byte) error {
	return parseChoice(s, text, RouteConnected, RouteConnectedAsHost, RouteStatic, RouteNAT, RouteLB, RouteHubSpoke)
}

// RoutingProtocol is one whose packets can be redirected to a daemon.
type RoutingProtocol string

// The protocols.
const (
	BGP RoutingProtocol = "BGP"
	BFD RoutingProtocol = "BFD"
)

// UnmarshalText implements encoding.TextUnmarshaler.
func (p *RoutingProtocol) UnmarshalText(text []byte) error { return parseChoice(p, text, BGP, BFD) }

// NATType says which connections a rule translates.
type NATType string

// The types.
const (
	SNAT        NATType = "snat"
	DNAT        NATType = "dnat"
	DNATAndSNAT NATType = "dnat_and_snat"
)

// UnmarshalText implements encoding.TextUnmarshaler.
func (t *NATType) UnmarshalText(text []byte) error {
	return parseChoice(t, bytes.ReplaceAll(text, []byte("-"), []byte("_")), SNAT, DNAT, DNATAndSNAT)
}

// Protocol is a load balancer's. It is TCP by default.
type Protocol string

// The protocols.
const (
	TCP Protocol = "tcp"
	UDP Protocol = "udp"
)

// UnmarshalText implements encoding.TextUnmarshaler.
func (p *Protocol) UnmarshalText(text []byte) error { return parseChoice(p, text, TCP, UDP) }

// AddressMode tells IPv6 hosts where their addresses come from. It is SLAAC by default.
type AddressMode string

// The modes.
const (
	SLAAC           AddressMode = "slaac"
	DHCPv6Stateless AddressMode = "dhcpv6_stateless"
	DHCPv6Stateful  AddressMode = "dhcpv6_stateful"
)

// UnmarshalText implements encoding.TextUnmarshaler.
func (m *AddressMode) UnmarshalText(text []byte) error {
	return parseChoice(m, bytes.ReplaceAll(text, []byte("-"), []byte("_")), SLAAC, DHCPv6Stateless, DHCPv6Stateful)
}

// Network is an address with the length of its subnet.
type Network struct{ netip.Prefix }

// UnmarshalText implements encoding.TextUnmarshaler.
func (n *Network) UnmarshalText(text []byte) error {
	prefix, err := netip.ParsePrefix(string(text))
	switch addr := prefix.Addr(); {
	case err != nil || prefix.Bits() == 0 || addr.Is4In6() || !addr.IsGlobalUnicast() && !addr.IsLinkLocalUnicast():
		return errors.New("want the port's own address with a prefix length, such as 10.0.1.1/24")
	case addr.Is4() && prefix == prefix.Masked() && prefix.Bits() < 31:
		return fmt.Errorf("want the port's own address, such as %s, and not the subnet's", netip.PrefixFrom(addr.Next(), prefix.Bits()))
	}
	n.Prefix = prefix
	return nil
}

// Prefix is a range of addresses. One address stands for itself.
type Prefix struct{ netip.Prefix }

// UnmarshalText implements encoding.TextUnmarshaler.
func (p *Prefix) UnmarshalText(text []byte) error {
	prefix, err := netip.ParsePrefix(string(text))
	if ip := new(IP); ip.UnmarshalText(text) == nil {
		prefix, err = ip.Prefix(ip.BitLen())
	}
	switch addr := prefix.Addr(); {
	case err != nil || addr.Is4In6():
		return errors.New("want a prefix, such as 172.16.0.0/16, or an address")
	case prefix != prefix.Masked():
		return fmt.Errorf("it has bits set past its length: did you mean %s?", prefix.Masked())
	case addr.IsMulticast() || addr.IsLoopback() || addr.Is6() && addr.IsLinkLocalUnicast():
		return errors.New("routers do not forward to such addresses")
	}
	p.Prefix = prefix
	return nil
}

// Nexthop is an address, or else "discard".
type Nexthop struct {
	IP
	Discard bool
}

const discard = "discard"

// UnmarshalText implements encoding.TextUnmarshaler.
func (n *Nexthop) UnmarshalText(text []byte) error {
	if n.Discard = strings.EqualFold(string(text), discard); n.Discard {
		return nil
	}
	if err := n.IP.UnmarshalText(text); err != nil {
		return fmt.Errorf("%w, or %s", err, discard)
	}
	return nil
}

// MarshalText implements encoding.TextMarshaler.
func (n Nexthop) MarshalText() ([]byte, error) {
	if n.Discard {
		return []byte(discard), nil
	}
	return n.IP.MarshalText()
}

// Endpoint is an address, and perhaps a port.
type Endpoint struct {
	Addr netip.Addr
	// Port is 0 for all traffic to the address.
	Port uint16
}

// UnmarshalText implements encoding.TextUnmarshaler.
func (e *Endpoint) UnmarshalText(text []byte) error {
	var ip IP
	both, err := netip.ParseAddrPort(string(text))
	if err == nil && both.Port() != 0 {
		text = []byte(both.Addr().String())
	}
	if ip.UnmarshalText(text) != nil || ip.isLinkLocal6() {
		return errors.New("want a unicast address, perhaps with a port, such as 10.0.1.10:80 or [fd00::10]:80")
	}
	*e = Endpoint{ip.Addr, both.Port()}
	return nil
}

// MarshalText implements encoding.TextMarshaler.
func (e Endpoint) MarshalText() ([]byte, error) {
	if e.Port == 0 {
		return e.Addr.MarshalText()
	}
	return netip.AddrPortFrom(e.Addr, e.Port).MarshalText()
}

// PortMapping gives the interface for a port-name, and is written as NAME=INTERFACE.
type PortMapping struct {
	Name      Name
	Interface DeviceName
}

// UnmarshalText implements encoding.TextUnmarshaler.
func (m *PortMapping) UnmarshalText(text []byte) error {
	name, device, ok := bytes.Cut(text, []byte("="))
	if !ok {
		return errors.New("want NAME=INTERFACE")
	}
	if err := m.Name.UnmarshalText(bytes.TrimSpace(name)); err != nil {
		return err
	}
	return m.Interface.UnmarshalText(bytes.TrimSpace(device))
}

// MarshalText implements encoding.TextMarshaler.
func (m PortMapping) MarshalText() ([]byte, error) {
	return fmt.Appendf(nil, "%s=%s", m.Name, m.Interface), nil
}
