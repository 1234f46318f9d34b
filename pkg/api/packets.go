package api

import (
	"fmt"
	"net/netip"
	"time"
)

// Frame sums up the headers of a tenant's frame.
type Frame struct {
	SrcMAC MAC `json:"src_mac"`
	DstMAC MAC `json:"dst_mac"`
	// Protocol is "tcp", "udp", "icmp", "arp", "nd", or a description of another.
	Protocol string     `json:"protocol"`
	Src      netip.Addr `json:"src,omitzero"`
	Dst      netip.Addr `json:"dst,omitzero"`
	SrcPort  uint16     `json:"src_port,omitempty"`
	DstPort  uint16     `json:"dst_port,omitempty"`
	TTL      uint8      `json:"ttl,omitempty"`
}

func (f Frame) String() string {
	switch {
	case f.SrcPort != 0 || f.DstPort != 0:
		return fmt.Sprintf("%s %s > %s", f.Protocol, netip.AddrPortFrom(f.Src, f.SrcPort), netip.AddrPortFrom(f.Dst, f.DstPort))
	case f.Src.IsValid():
		return fmt.Sprintf("%s %s > %s", f.Protocol, f.Src, f.Dst)
	}
	return fmt.Sprintf("%s %s > %s", f.Protocol, f.SrcMAC, f.DstMAC)
}

// Place is where a packet enters or leaves the host.
type Place struct {
	Device string `json:"device"`
	VLAN   uint16 `json:"vlan,omitempty"`
	// VNI is absent for a switch without one.
	VNI uint32 `json:"vni,omitempty"`
	// VTEP is the tunnel's far end.
	VTEP netip.Addr `json:"vtep,omitzero"`
}

// Verdict says what became of one packet.
type Verdict struct {
	Time time.Time `json:"time"`
	Hook string    `json:"hook"`
	From Place     `json:"from"`
	// To is absent unless the fast path carried it.
	To        Place  `json:"to,omitzero"`
	Reason    Reason `json:"reason"`
	Forwarded bool   `json:"forwarded"`
	// Frame, Length and Data describe it as it arrived. The last two include any outer headers.
	Frame  Frame  `json:"frame"`
	Length uint32 `json:"length"`
	Data   []byte `json:"data,omitempty"`
	// AfterGap says that packets before it may be missing, for the rate limit or a slow reader.
	AfterGap bool `json:"after_gap,omitempty"`
}

// The limits of a monitor.
const (
	MaxRate    = 50_000
	MaxCapture = 2048
)

// Monitor asks for live verdicts.
type Monitor struct {
	// Filter's VNI, MAC, IP and Reasons apply, to the tenant's frame. Without Reasons, all match but
	// not_vxlan.
	Filter Filter
	// Rate is the most verdicts in a second, on average.
	Rate uint32
	// Capture is how many bytes of each packet are wanted as Data.
	Capture uint32
}

// Probe describes a packet to trace. The agent finds in its tables what is left out.
type Probe struct {
	// It arrives on Port, with a VLAN tag if that is not 0; or from VTEP in VNI, on Uplink.
	Port   string     `json:"port,omitempty"`
	VLAN   uint16     `json:"vlan,omitempty"`
	VTEP   netip.Addr `json:"vtep,omitzero"`
	VNI    uint32     `json:"vni,omitempty"`
	Uplink string     `json:"uplink,omitempty"`
	// Frame needs only Dst. Its Protocol is "icmp" by default, and its TTL 64.
	Frame Frame `json:"frame"`
	// Size is the length of the IP packet.
	Size uint16 `json:"size,omitempty"`
}

// Trace is what the programs do with a probe.
type Trace struct {
	Steps   []Step  `json:"steps"`
	Verdict Verdict `json:"verdict"`
	// Output is the packet as the program left it.
	Output []byte `json:"output"`
}

// Step explains one part of a packet's way.
type Step struct {
	// Stage is "packet", "port", "uplink", "xdp", "vni", "fdb", "route", "nexthop", "neighbor", "vtep",
	// "output", "refresh" or "verdict".
	Stage string `json:"stage"`
	Text  string `json:"text"`
}
