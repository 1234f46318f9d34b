package ovn

import (
	"bytes"
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/frames"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/test/lab"
)

const (
	// Every probe holds it, and so do the errors and the answers to one.
	marker    = "probe"
	probePort = 7777
	// The fast path declines a padded frame.
	unpadded = 20
	strayMAC = "02:00:00:00:01:99"
)

var vip = netip.MustParseAddr("10.9.0.1")

// probe is a UDP datagram. The zero fields are the sender's own, or the usual ones.
type probe struct {
	from             *lab.Workload
	srcMAC, dstMAC   string
	src, dst         netip.Addr
	srcPort, dstPort uint16
	ttl              uint8
	vlan             uint16
	size             int
	payload          gopacket.SerializableLayer
}

func hardware(text string) net.HardwareAddr {
	mac, _ := net.ParseMAC(text)
	return mac
}

func (p probe) frame() ([]byte, error) {
	ethernet := &layers.Ethernet{SrcMAC: hardware(cmp.Or(p.srcMAC, p.from.MAC)), DstMAC: hardware(cmp.Or(p.dstMAC, lab.GatewayMAC)), EthernetType: layers.EthernetTypeIPv4}
	all := []gopacket.SerializableLayer{ethernet}
	if p.vlan != 0 {
		all, ethernet.EthernetType = append(all, &layers.Dot1Q{VLANIdentifier: p.vlan, Type: layers.EthernetTypeIPv4}), layers.EthernetTypeDot1Q
	}
	ip := &layers.IPv4{
		Version: 4, TTL: cmp.Or(p.ttl, 64), Flags: layers.IPv4DontFragment, Protocol: layers.IPProtocolUDP, SrcIP: cmp.Or(p.src, p.from.IPv4).AsSlice(), DstIP: p.dst.AsSlice(),
	}
	udp := &layers.UDP{SrcPort: layers.UDPPort(cmp.Or(p.srcPort, probePort)), DstPort: layers.UDPPort(cmp.Or(p.dstPort, probePort))}
	if p.payload == nil {
		p.payload = gopacket.Payload(append([]byte(marker), make([]byte, max(p.size, unpadded))...))
	}
	buffer := gopacket.NewSerializeBuffer()
	err := cmp.Or(udp.SetNetworkLayerForChecksum(ip),
		gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, append(all, ip, udp, p.payload)...))
	return buffer.Bytes(), err
}

func bridged(from, to *lab.Workload) probe { return probe{from: from, dstMAC: to.MAC, dst: to.IPv4} }

func routed(from, to *lab.Workload) probe { return probe{from: from, dst: to.IPv4} }

func (p probe) with(edit func(*probe)) probe {
	edit(&p)
	return p
}

// path has a letter, and a counter of its own.
type path struct {
	letter string
	reason model.Reason
	probe  probe
}

func (c *chassis) paths() []path {
	return []path{
		{"O", model.ReasonBridgedEncap, bridged(c.blue1, c.blue2)}, {"I", model.ReasonBridgedDecap, bridged(c.blue2, c.blue1)},
		{"L", model.ReasonBridgedLocal, bridged(c.blue1, c.blue1b)},
		{"R", model.ReasonRoutedEncap, routed(c.green1, c.grey2)}, {"B", model.ReasonRoutedDecap, routed(c.grey2, c.green1)},
		{"W", model.ReasonRoutedLocal, routed(c.green1, c.white1)},
	}
}

// oddProbes meet OVN's built-in checks, or are there for some feature to act on.
func (c *chassis) oddProbes() []probe {
	local, away := bridged(c.blue1, c.blue1b), routed(c.green1, c.grey2)
	query := &layers.DNS{ID: 1, RD: true, Questions: []layers.DNSQuestion{{Name: []byte(marker), Type: layers.DNSTypeA, Class: layers.DNSClassIN}}}
	renewal := &layers.DHCPv4{
		Operation: layers.DHCPOpRequest, HardwareType: layers.LinkTypeEthernet, ClientIP: c.green1.IPv4.AsSlice(), ClientHWAddr: hardware(c.green1.MAC), ServerName: []byte(marker),
		Options: layers.DHCPOptions{layers.NewDHCPOption(layers.DHCPOptMessageType, []byte{byte(layers.DHCPMsgTypeRequest)})},
	}
	return []probe{
		local.with(func(p *probe) { p.src = blue.IPv4(99) }),
		local.with(func(p *probe) { p.dst = blue.IPv4(99) }),
		local.with(func(p *probe) { p.srcMAC = "03:00:00:00:01:0b" }),
		local.with(func(p *probe) { p.vlan, p.srcMAC = 7, strayMAC }),
		local.with(func(p *probe) { p.dstPort, p.payload = 53, query }),
		local.with(func(p *probe) { p.dst = vip }),
		local.with(func(p *probe) { p.dstMAC = strayMAC }),
		bridged(c.blue1, c.blue2).with(func(p *probe) { p.dst, p.dstPort = routerOnBlue, 3784 }),
		away.with(func(p *probe) { p.ttl = 1 }),
		away.with(func(p *probe) { p.size = 1400 }),
		away.with(func(p *probe) { p.dst = announced }),
		away.with(func(p *probe) { p.dst = netip.MustParseAddr("127.0.0.1") }),
		away.with(func(p *probe) { p.dst = white.IPv4(1) }),
		away.with(func(p *probe) { p.dst, p.srcPort, p.dstPort, p.payload = green.IPv4(1), 68, 67, renewal }),
		routed(c.grey2, c.green1).with(func(p *probe) { p.src = white.IPv4(1) }),
		routed(c.grey2, c.green1).with(func(p *probe) { p.src = white.IPv4(255) }),
	}
}

// prober sends frames from the workloads, and sees all that reaches them.
type prober struct {
	*chassis
	t       *testing.T
	sockets map[string]*lab.PacketSocket
}

func (c *chassis) newProber(t *testing.T) *prober {
	p := &prober{c, t, map[string]*lab.PacketSocket{"speaker": c.OpenPacketSocket("bgp", unix.ETH_P_IP)}}
	for _, w := range []*lab.Workload{c.blue1, c.blue1b, c.blue2, c.green1, c.white1, c.grey2} {
		p.sockets[w.Port] = w.OpenPacketSocket("eth0", unix.ETH_P_IP)
		// The kernel's own errors would come at a rate of its choosing.
		w.Run("nft", "add table ip probes; add chain ip probes in { type filter hook prerouting priority 0; }; add rule ip probes in udp sport 7777 drop")
	}
	return p
}

func (p *prober) send(probes ...probe) {
	for _, probe := range probes {
		frame, err := probe.frame()
		lab.Check(p.t, cmp.Or(err, p.sockets[probe.from.Port].Send(frame)))
	}
}

// arrivals describes the marked frames that come until there is a lull.
func (p *prober) arrivals() (lines []string) {
	const tosOffset = 15
	lull := lab.Stretch(60 * time.Millisecond)
	for last := time.Now(); time.Since(last) < lull; time.Sleep(lull / 8) {
		for name, socket := range p.sockets {
			for _, frame := range socket.Waiting() {
				if f := frames.Describe(frame); bytes.Contains(frame, []byte(marker)) {
					lines, last = append(lines, fmt.Sprintf("%s: %s>%s %s, ttl %d, tos %d, %d bytes", name, f.SrcMAC, f.DstMAC, f, f.TTL, frame[tosOffset], len(frame))), time.Now()
				}
			}
		}
	}
	slices.Sort(lines)
	return lines
}

// round sends all the probes. It returns what arrives, and the letters of the paths that were not fast.
func (p *prober) round(more ...probe) (outcome []string, slow string) {
	before := p.Counters()
	for _, path := range p.paths() {
		// The first may be a refresh.
		p.send(path.probe, path.probe)
	}
	counted := p.Counters().Since(before)
	for _, path := range p.paths() {
		if counted.Count(path.reason) == 0 {
			slow += path.letter
		}
	}
	p.send(append(p.oddProbes(), more...)...)
	return p.arrivals(), slow
}
