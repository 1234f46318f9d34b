package survey

import (
	"bytes"

	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/nlwire"
)

// scope holds all the traffic that a rule can act on, and perhaps more.
type scope struct {
	traffic model.Traffic
	device  model.DeviceMatch
}

// loaded is what a rule has last put in a register.
type loaded struct {
	register uint32
	// key is a meta key, or unknownKey.
	key uint32
}

const unknownKey = ^uint32(0)

// scopeOf reads the comparisons that a rule begins with. It stops at the first expression that
// could have an effect, or that it does not know.
func scopeOf(family uint8, chain baseChain, expressions nlwire.Payload) scope {
	s, last := scope{traffic: chain.traffic}, loaded{key: unknownKey}
	for _, expression := range expressions.Attributes() {
		data := expression.Attribute(unix.NFTA_EXPR_DATA)
		switch name := expression.Attribute(unix.NFTA_EXPR_NAME).Text(); {
		case name == "meta" && data.Attribute(unix.NFTA_META_DREG) != nil:
			last = loaded{data.Attribute(unix.NFTA_META_DREG).BigU32(), data.Attribute(unix.NFTA_META_KEY).BigU32()}
		case name == "payload" && data.Attribute(unix.NFTA_PAYLOAD_DREG) != nil:
			last = loaded{data.Attribute(unix.NFTA_PAYLOAD_DREG).BigU32(), payloadKey(family, data)}
		case name == "bitwise" || name == "lookup" || name == "range":
			last.key = unknownKey
		case name != "cmp":
			return s
		case data.Attribute(unix.NFTA_CMP_OP).BigU32() == unix.NFT_CMP_EQ && data.Attribute(unix.NFTA_CMP_SREG).BigU32() == last.register:
			s.narrow(chain, last.key, data.Attribute(unix.NFTA_CMP_DATA).Attribute(unix.NFTA_DATA_VALUE))
		}
	}
	return s
}

// payloadKey recognises `ip protocol`, which is how iptables writes -p.
func payloadKey(family uint8, data nlwire.Payload) uint32 {
	const protocolOffset = 9
	if family == unix.NFPROTO_IPV4 && data.Attribute(unix.NFTA_PAYLOAD_BASE).BigU32() == unix.NFT_PAYLOAD_NETWORK_HEADER &&
		data.Attribute(unix.NFTA_PAYLOAD_OFFSET).BigU32() == protocolOffset {
		return unix.NFT_META_L4PROTO
	}
	return unknownKey
}

func (s *scope) narrow(chain baseChain, key uint32, value nlwire.Payload) {
	// The incoming device of a sent packet is its vxlan device, and not an uplink.
	if (key == unix.NFT_META_IIF || key == unix.NFT_META_IIFNAME) && s.traffic&model.Sent != 0 {
		return
	}
	switch key {
	case unix.NFT_META_IIF, unix.NFT_META_OIF:
		s.device = model.DeviceMatch{Index: value.IfIndex()}
	case unix.NFT_META_IIFNAME, unix.NFT_META_OIFNAME:
		s.device = model.DeviceMatch{Name: value.Text(), Exact: bytes.IndexByte(value, 0) >= 0}
	case unix.NFT_META_L4PROTO:
		if value.U8() != unix.IPPROTO_UDP {
			s.traffic &^= model.Underlay
		}
	case unix.NFT_META_NFPROTO:
		if chain.atIPHook {
			s.traffic = chainName{family: value.U8()}.within(s.traffic)
		}
	}
}
