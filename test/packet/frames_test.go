package packet

import (
	"bytes"
	"net/netip"
	"slices"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/vtepd/vtepd/internal/model"
)

// frame describes an Ethernet frame with IP of either family. It carries UDP unless told otherwise.
type frame struct {
	srcMAC, dstMAC model.MAC
	src, dst       netip.Addr
	ttl, tos       uint8
	id             uint16
	flags          layers.IPv4Flag
	options        []layers.IPv4Option
	protocol       layers.IPProtocol
	srcPort        uint16
	dstPort        uint16
	icmpType       uint8
	noChecksum     bool
	payload        []byte
}

func filler(length int) []byte {
	return bytes.Repeat([]byte("0123456789abcdefg"), length/17+1)[:length]
}

func (f frame) with(edit func(*frame)) frame {
	edit(&f)
	return f
}

// sized gives the frame's IP packet a length.
func (f frame) sized(ipLength int) frame {
	f.payload = filler(ipLength - (len(f.bytes()) - ethernetLen - len(f.payload)))
	return f
}

// routed is the frame after one router.
func (f frame) routed(srcMAC, dstMAC model.MAC) frame {
	f.srcMAC, f.dstMAC, f.ttl = srcMAC, dstMAC, f.ttl-1
	return f
}

const (
	ethernetLen = 14
	ipv4Len     = 20
	udpLen      = 8
)

func (f frame) bytes() []byte {
	ethernet := &layers.Ethernet{SrcMAC: f.srcMAC[:], DstMAC: f.dstMAC[:], EthernetType: layers.EthernetTypeIPv4}
	var ip interface {
		gopacket.NetworkLayer
		gopacket.SerializableLayer
	} = &layers.IPv4{
		Version: 4, TOS: f.tos, Id: f.id, Flags: f.flags, TTL: f.ttl, Protocol: f.protocol,
		SrcIP: f.src.AsSlice(), DstIP: f.dst.AsSlice(), Options: f.options,
	}
	if f.src.Is6() {
		ethernet.EthernetType = layers.EthernetTypeIPv6
		ip = &layers.IPv6{
			Version: 6, TrafficClass: f.tos, HopLimit: f.ttl, NextHeader: f.protocol, SrcIP: f.src.AsSlice(), DstIP: f.dst.AsSlice(),
		}
	}
	data := serialize(slices.Concat([]gopacket.SerializableLayer{ethernet, ip}, f.transport(ip))...)
	if f.noChecksum {
		clear(data[len(data)-len(f.payload)-2:][:2])
	}
	return data
}

func (f frame) transport(ip gopacket.NetworkLayer) []gopacket.SerializableLayer {
	var header interface {
		gopacket.SerializableLayer
		SetNetworkLayerForChecksum(gopacket.NetworkLayer) error
	}
	switch f.protocol {
	case layers.IPProtocolUDP:
		header = &layers.UDP{SrcPort: layers.UDPPort(f.srcPort), DstPort: layers.UDPPort(f.dstPort)}
	case layers.IPProtocolTCP:
		header = &layers.TCP{SrcPort: layers.TCPPort(f.srcPort), DstPort: layers.TCPPort(f.dstPort), ACK: true, Window: 512}
	case layers.IPProtocolICMPv6:
		header = &layers.ICMPv6{TypeCode: layers.CreateICMPv6TypeCode(f.icmpType, 0)}
	default:
		return []gopacket.SerializableLayer{gopacket.Payload(f.payload)}
	}
	must(header.SetNetworkLayerForChecksum(ip))
	return []gopacket.SerializableLayer{header, gopacket.Payload(f.payload)}
}

func serialize(all ...gopacket.SerializableLayer) []byte {
	buffer := gopacket.NewSerializeBuffer()
	must(gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, all...))
	return buffer.Bytes()
}

// around makes the frame the outer one of a VXLAN packet.
func (f frame) around(vni model.VNI, inner []byte) frame {
	f.payload = serialize(&layers.VXLAN{ValidIDFlag: true, VNI: uint32(vni)}, gopacket.Payload(inner))
	return f
}

// patched returns a copy with some bytes replaced.
func patched(data []byte, offset int, replacement ...byte) []byte {
	data = slices.Clone(data)
	copy(data[offset:], replacement)
	return data
}

func must(err error) {
	if err != nil {
		panic(err)
	}
}
