package datapath

import (
	"net/netip"
	"time"

	"golang.org/x/sys/unix"
)

// VRFBits is how much of a route key's match length is taken by the VRF.
const VRFBits = 32

// IP converts an address. An invalid one becomes FAMILY_NONE.
func IP(addr netip.Addr) (ip CIpAddr) {
	switch {
	case addr.Is4():
		ip.Family = CFamilyFAMILY_IPV4
		*(*[4]byte)(ip.Bytes[:]) = addr.As4()
	case addr.Is6():
		ip.Family, ip.Bytes = CFamilyFAMILY_IPV6, addr.As16()
	}
	return ip
}

// Addr is the inverse of IP.
func (ip CIpAddr) Addr() netip.Addr {
	switch ip.Family {
	case CFamilyFAMILY_IPV4:
		return netip.AddrFrom4([4]byte(ip.Bytes[:]))
	case CFamilyFAMILY_IPV6:
		return netip.AddrFrom16(ip.Bytes)
	default:
		return netip.Addr{}
	}
}

// Instant is a time on the clock that the programs read.
type Instant time.Duration

// Now reads CLOCK_MONOTONIC.
func Now() Instant {
	var now unix.Timespec
	// It fails only for an unknown clock.
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now)
	return Instant(now.Nano())
}

// Add returns a later instant.
func (i Instant) Add(d time.Duration) Instant { return i + Instant(d) }
