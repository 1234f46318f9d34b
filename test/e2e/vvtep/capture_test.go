package vvtep

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/test/lab"
)

// capture has a line for each packet that a VTEP gives the spine, and for each that reaches a workload:
//
//	gw1: OUTER-SOURCE>OUTER-DESTINATION VNI SOURCE-MAC>DESTINATION-MAC WHAT
//	blue3: SOURCE-MAC>DESTINATION-MAC WHAT
type capture struct {
	*fabric
	sockets map[string]*lab.PacketSocket
	// spineMACs tell the packets that the spine sends.
	spineMACs     map[string]bool
	announcements map[string]bool
}

func (f *fabric) newCapture() *capture {
	c := &capture{f, map[string]*lab.PacketSocket{}, map[string]bool{}, map[string]bool{}}
	for _, name := range []string{"gw1", "gw2", "leaf"} {
		c.sockets[name], c.spineMACs[f.Spine(0).Link(name).HardwareAddr.String()] = f.Spine(0).OpenPacketSocket(name, unix.ETH_P_ALL), true
	}
	for _, w := range []*lab.Workload{f.gateways[0].blue, f.gateways[1].blue, f.blue3, f.green2, f.green3, f.red3} {
		c.sockets[w.Port] = w.OpenPacketSocket("eth0", unix.ETH_P_ALL)
	}
	return c
}

func ipOf(bytes []byte) netip.Addr {
	ip, _ := netip.AddrFromSlice(bytes)
	return ip
}

func optionMAC(options layers.ICMPv6Options) (mac net.HardwareAddr) {
	for _, option := range options {
		mac = option.Data
	}
	return mac
}

// describe puts ARP and ND in the same words. It is empty for a frame of no interest.
func describe(data []byte) string {
	packet := gopacket.NewPacket(data, layers.LayerTypeEthernet, gopacket.Default)
	var eth *layers.Ethernet
	var src, dst netip.Addr
	var ttl uint8
	var what string
	for _, layer := range packet.Layers() {
		switch l := layer.(type) {
		case *layers.Ethernet:
			eth = l
		case *layers.IPv4:
			src, dst, ttl = ipOf(l.SrcIP), ipOf(l.DstIP), l.TTL
		case *layers.IPv6:
			src, dst, ttl = ipOf(l.SrcIP), ipOf(l.DstIP), l.HopLimit
		case *layers.VXLAN:
			if inner := describe(l.Payload); inner != "" {
				return fmt.Sprintf("%s>%s %d %s", src, dst, l.VNI, inner)
			}
			return ""
		case *layers.ARP:
			what = describeARP(l)
		case *layers.ICMPv6NeighborSolicitation:
			what = fmt.Sprintf("request %s %s for %s", optionMAC(l.Options), src, ipOf(l.TargetAddress))
		case *layers.ICMPv6NeighborAdvertisement:
			if what = fmt.Sprintf("reply %s %s to %s %s", optionMAC(l.Options), ipOf(l.TargetAddress), eth.DstMAC, dst); dst.IsMulticast() {
				what = fmt.Sprintf("announce %s %s", optionMAC(l.Options), ipOf(l.TargetAddress))
			}
		default:
			if kind := kindOf(layer); kind != "" {
				what = fmt.Sprintf("%s %s>%s ttl %d", kind, src, dst, ttl)
			}
		}
	}
	if what == "" {
		return ""
	}
	return fmt.Sprintf("%s>%s %s", eth.SrcMAC, eth.DstMAC, what)
}

func describeARP(arp *layers.ARP) string {
	sender, target := fmt.Sprint(net.HardwareAddr(arp.SourceHwAddress), " ", ipOf(arp.SourceProtAddress)), ipOf(arp.DstProtAddress)
	switch {
	case arp.Operation == layers.ARPReply:
		return fmt.Sprintf("reply %s to %s %s", sender, net.HardwareAddr(arp.DstHwAddress), target)
	case target == ipOf(arp.SourceProtAddress):
		return "announce " + sender
	}
	return fmt.Sprintf("request %s for %s", sender, target)
}

func kindOf(layer gopacket.Layer) string {
	switch l := layer.(type) {
	case *layers.UDP:
		return "udp"
	case *layers.ICMPv4:
		return map[uint8]string{layers.ICMPv4TypeEchoRequest: "ping", layers.ICMPv4TypeEchoReply: "pong", layers.ICMPv4TypeTimeExceeded: "expired"}[l.TypeCode.Type()]
	case *layers.ICMPv6:
		return map[uint8]string{layers.ICMPv6TypeEchoRequest: "ping", layers.ICMPv6TypeEchoReply: "pong", layers.ICMPv6TypeTimeExceeded: "expired"}[l.TypeCode.Type()]
	}
	return ""
}

// read returns the new lines that have a word. It sets the announcements aside.
func (c *capture) read(word string) (lines []string) {
	for name, socket := range c.sockets {
		for _, frame := range socket.Waiting() {
			line := name + ": " + describe(frame)
			switch words := strings.FieldsFunc(line, func(r rune) bool { return r == ' ' || r == '>' }); {
			case c.spineMACs[net.HardwareAddr(frame[6:12]).String()]:
			case slices.Contains(words, "announce"):
				c.announcements[line] = true
			case slices.Contains(words, word):
				lines = append(lines, line)
			}
		}
	}
	return lines
}

// expect waits until the new lines with a word are exactly one of some lists, and returns which.
func (c *capture) expect(word string, choices ...[]string) (chosen int) {
	c.t.Helper()
	var got []string
	matches := func() error {
		got = append(got, c.read(word)...)
		slices.Sort(got)
		var diffs []string
		for chosen = range choices {
			diff := cmp.Diff(slices.Sorted(slices.Values(choices[chosen])), got)
			if diffs = append(diffs, diff); diff == "" {
				return nil
			}
		}
		return fmt.Errorf("-want +got: %s\nin\n%s", slices.MinFunc(diffs, func(a, b string) int { return len(a) - len(b) }), strings.Join(got, "\n"))
	}
	lab.Eventually(c.t, "the packets of "+word, matches)
	// There is no event for a packet that must not come.
	time.Sleep(lab.Stretch(30 * time.Millisecond))
	lab.Check(c.t, matches())
	return chosen
}
