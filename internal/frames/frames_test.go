package frames_test

import (
	"bytes"
	"fmt"
	"net/netip"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/vtepd/vtepd/internal/frames"
	"github.com/vtepd/vtepd/internal/model"
)

func between(src, dst string) frames.Frame {
	return frames.Frame{
		SrcMAC: model.MAC{2, 5: 1}, DstMAC: model.MAC{2, 5: 2}, Src: netip.MustParseAddr(src), Dst: netip.MustParseAddr(dst),
		SrcPort: 40000, DstPort: 4789, TTL: 9,
	}
}

// expectSound has another library check the lengths and the checksums.
func expectSound(t *testing.T, data []byte) {
	t.Helper()
	packet := gopacket.NewPacket(data, layers.LayerTypeEthernet, gopacket.Default)
	var network gopacket.NetworkLayer
	for _, layer := range packet.Layers() {
		if found, ok := layer.(gopacket.NetworkLayer); ok {
			network = found
		}
		if transport, ok := layer.(interface {
			SetNetworkLayerForChecksum(gopacket.NetworkLayer) error
		}); ok {
			_ = transport.SetNetworkLayerForChecksum(network)
		}
	}
	if err, wrong := packet.VerifyChecksums(); err != nil || len(wrong) > 0 || packet.ErrorLayer() != nil || packet.Metadata().Truncated {
		t.Errorf("%v, %+v:\n%v", err, wrong, packet)
	}
}

func TestBuiltFramesAreSoundAndReadBack(t *testing.T) {
	v4, v6 := between("10.0.0.1", "10.0.0.2"), between("fd00::1", "fd00::2")
	for _, c := range []struct {
		frame    frames.Frame
		protocol frames.Protocol
		text     string
	}{
		{v4, frames.TCP, "tcp 10.0.0.1:40000 > 10.0.0.2:9"},
		{v4, frames.UDP, "udp 10.0.0.1:40000 > 10.0.0.2:9"},
		{v4, frames.ICMP, "icmp 10.0.0.1 > 10.0.0.2"},
		{v4, frames.ARP, "arp 10.0.0.1 > 10.0.0.2"},
		{v6, frames.TCP, "tcp [fd00::1]:40000 > [fd00::2]:9"},
		{v6, frames.UDP, "udp [fd00::1]:40000 > [fd00::2]:9"},
		{v6, frames.ICMP, "icmp fd00::1 > fd00::2"},
		{v6, frames.ND, "nd fd00::1 > ff02::1:ff00:2"},
	} {
		t.Run(c.text, func(t *testing.T) {
			c.frame.Protocol, c.frame.DstPort, c.frame.Size = c.protocol, 9, 101
			data, err := c.frame.Bytes()
			if got := fmt.Sprint(frames.Describe(data)); err != nil || got != c.text {
				t.Fatalf("got %s, %v", got, err)
			}
			expectSound(t, data)
			for _, outer := range []frames.Frame{v4, v6} {
				wrapped := outer.Tunnel(100, data)
				expectSound(t, wrapped)
				if vtep, inner := frames.Unwrap(wrapped); vtep != outer.Src || !bytes.Equal(inner, data) {
					t.Errorf("from %v came %x", vtep, inner)
				}
			}
		})
	}
}

func FuzzDescribe(f *testing.F) {
	f.Add(between("10.0.0.1", "10.0.0.2").Tunnel(1, make([]byte, 20)))
	f.Add(between("fd00::1", "fd00::2").Tunnel(1, nil))
	f.Fuzz(func(t *testing.T, data []byte) {
		for length := range min(len(data), frames.DescribedLen) {
			if _, inner := frames.Unwrap(data[:length]); frames.Describe(inner).Protocol == "" {
				t.Errorf("%x has no protocol", inner)
			}
		}
	})
}
