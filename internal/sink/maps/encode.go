package maps

import (
	"math"
	"time"

	"github.com/vtepd/vtepd/internal/datapath"
	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/plan"
)

func encodeMTU(mtu uint32) uint16 { return uint16(min(mtu, math.MaxUint16)) }

func encodeRefresh(interval time.Duration) datapath.CRefresh {
	return datapath.CRefresh{IntervalMs: uint32(min((interval + time.Millisecond - 1).Milliseconds(), math.MaxInt32))}
}

// encodeSplit gives each path a range of hashes in proportion to its weight.
func encodeSplit[T comparable](paths plan.Paths[T]) (split datapath.CSplit, each []T) {
	const hashes = 1 << 16
	var total, sum uint64
	for path := range paths.Paths.All() {
		total += uint64(path.Weight)
	}
	for i := range split.LastHash {
		split.LastHash[i] = hashes - 1
	}
	for path := range paths.Paths.All() {
		if sum += uint64(path.Weight); sum < total {
			split.LastHash[split.Count] = uint16(max(sum*hashes/total, 1) - 1)
		}
		split.Count++
		each = append(each, path.Path)
	}
	return split, each
}

func encodeReasons(declines model.PerFamily[model.Decline]) [2]datapath.CReason {
	return [2]datapath.CReason{datapath.CReason(declines.V4.Reason), datapath.CReason(declines.V6.Reason)}
}

func encodeGuard(guard plan.Guard) datapath.CGuard {
	return datapath.CGuard{Bridged: encodeReasons(guard.Bridged), Routed: encodeReasons(guard.Routed)}
}

func encodeGuardedKey(key plan.GuardedKey) datapath.CGuardedKey {
	const familyBits = 32
	return datapath.CGuardedKey{
		MatchBits: datapath.VRFBits + familyBits + uint32(key.Prefix.Bits()), Vrf: uint32(key.VRF), Ip: datapath.IP(key.Prefix.Addr()),
	}
}

func encodeTranslatedKey(row plan.Translated) datapath.CTranslatedKey {
	const roleAndFamilyBits, addressAndPortBits = 64, 128 + 32
	key := datapath.CTranslatedKey{
		MatchBits: datapath.VRFBits + roleAndFamilyBits, Vrf: uint32(row.VRF), Ip: datapath.IP(row.Prefix.Addr()),
		Protocol: uint16(row.Protocol), Port: row.Port,
	}
	if row.IsBackend {
		key.Role, key.MatchBits = datapath.CTranslatedRoleROLE_BACKEND, key.MatchBits+addressAndPortBits
	} else {
		key.MatchBits += uint32(row.Prefix.Bits())
	}
	return key
}

func encodePortKey(key model.PortKey) datapath.CPortKey {
	return datapath.CPortKey{Ifindex: uint32(key.Device), Vlan: uint32(key.VLAN)}
}

func encodePort(port plan.Port) datapath.CPort {
	return datapath.CPort{
		Vni: uint32(port.VNI), Mtu: encodeMTU(port.MTU), Reason: datapath.CReason(port.Decline.Reason),
		Learns: port.Learns, Tagged: port.Tagged, Answers: port.Answers, Vrf: uint32(port.VRF),
		Guard: encodeGuard(port.Guard), PeerMac: port.Peer.MAC, PeerForwards: port.Peer.Forwards, Secured: !port.Allowed.Empty(),
	}
}

func encodeAllowedKey(row plan.Allowed) datapath.CAllowedKey {
	const deviceAndMACBits, familyBits = 32 + 64, 32
	key := datapath.CAllowedKey{MatchBits: deviceAndMACBits, Ifindex: uint32(row.Device), Mac: row.MAC, Ip: datapath.IP(row.Prefix.Addr())}
	if row.Prefix.IsValid() {
		key.MatchBits += familyBits + uint32(row.Prefix.Bits())
	}
	return key
}

func encodeUplink(uplink plan.Uplink) datapath.CUplink {
	return datapath.CUplink{
		Mac: uplink.MAC, Reason: encodeReasons(uplink.Received), RpFilter: datapath.CRpFilter(uplink.RPFilter),
	}
}

func encodeTunnel(tunnel plan.Tunnel) datapath.CTunnel {
	encap := tunnel.Encap
	return datapath.CTunnel{
		Local:               datapath.IP(encap.Local),
		VirtualVtep:         datapath.IP(tunnel.Virtual),
		BoundIfindex:        uint32(encap.Bound),
		UdpPort:             encap.UDPPort,
		SourcePortMin:       encap.SourcePorts.Min,
		SourcePortCount:     encap.SourcePorts.Max - encap.SourcePorts.Min,
		Mtu:                 encodeMTU(tunnel.MTU),
		DeviceMac:           tunnel.MAC,
		Reason:              datapath.CReason(tunnel.Decline.Reason),
		Df:                  datapath.CDontFragment(encap.DF),
		Ttl:                 encap.TTL,
		Tos:                 encap.TOS,
		InheritsTtl:         encap.InheritsTTL,
		InheritsTos:         encap.InheritsTOS,
		SendsZeroChecksum:   encap.SendsZeroChecksum,
		AcceptsZeroChecksum: encap.AcceptsZeroChecksum,
		BridgeLearns:        tunnel.BridgeLearns,
		DeviceLearns:        tunnel.DeviceLearns,
		PortsVary:           tunnel.PortsVary,
		Guard:               encodeGuard(tunnel.Guard),
	}
}

func encodeVTEP(vtep plan.VTEP) datapath.CVtep {
	split, paths := encodeSplit(vtep.Paths)
	value := datapath.CVtep{Reason: datapath.CReason(vtep.Reason), Mtu: encodeMTU(vtep.MTU), Source: datapath.IP(vtep.Source), Split: split}
	for i, path := range paths {
		value.Paths[i] = datapath.CUnderlayPath{
			NextMac: path.NextMAC, SourceMac: path.SourceMAC, Ifindex: uint32(path.Device), Refresh: encodeRefresh(path.Refresh),
		}
		if path.EntersPeer {
			value.Paths[i].Entry = datapath.CEntryENTRY_PEER
		}
		if path.Refresh != 0 {
			value.Paths[i].UnconfirmedNeighbor = datapath.IP(path.Neighbor)
		}
	}
	return value
}

func encodeVTEPGroup(group plan.VTEPGroup) datapath.CVtepGroup {
	split, vteps := encodeSplit(group)
	value := datapath.CVtepGroup{Reason: datapath.CReason(group.Reason), Split: split}
	for i, vtep := range vteps {
		value.Vteps[i] = datapath.IP(vtep)
	}
	return value
}

var fdbKinds = [...]datapath.CFdbKind{
	plan.AtPort:      datapath.CFdbKindFDB_PORT,
	plan.AtVTEP:      datapath.CFdbKindFDB_VTEP,
	plan.AtVTEPGroup: datapath.CFdbKindFDB_VTEP_GROUP,
	plan.AtTunnel:    datapath.CFdbKindFDB_TUNNEL,
	plan.AtGateway:   datapath.CFdbKindFDB_GATEWAY,
	plan.AtHost:      datapath.CFdbKindFDB_HOST,
	plan.AtFallback:  datapath.CFdbKindFDB_FALLBACK,
}

func encodeFDBEntry(entry plan.FDBEntry) datapath.CFdbEntry {
	return datapath.CFdbEntry{
		Kind:       fdbKinds[entry.Kind],
		Reason:     datapath.CReason(entry.Reason),
		Suppresses: entry.Suppresses,
		Refresh:    encodeRefresh(entry.Refresh),
		Port:       encodePortKey(entry.Port),
		Vtep:       datapath.IP(entry.VTEP),
		VtepGroup:  uint32(entry.Group),
		Gateway: datapath.CGateway{
			Vrf:        uint32(entry.Gateway.VRF),
			Macvlan:    uint32(entry.Gateway.Macvlan),
			Reason4:    datapath.CReason(entry.Gateway.Reasons.V4),
			Reason6:    datapath.CReason(entry.Gateway.Reasons.V6),
			RpFilter:   datapath.CRpFilter(entry.Gateway.RPFilter),
			Translates: entry.Gateway.Translates,
			External:   entry.Gateway.External,
			IsVirtual:  entry.Gateway.Virtual,
		},
	}
}

func encodeSubnet(subnet model.Subnet) datapath.CSubnet {
	return datapath.CSubnet{Vni: uint32(subnet.VNI), Macvlan: uint32(subnet.Macvlan)}
}

func encodeNeighbor(neighbor plan.Neighbor) datapath.CNeighbor {
	return datapath.CNeighbor{Mac: neighbor.MAC, IsRouter: neighbor.Router, Gleaned: neighbor.Gleaned, Refresh: encodeRefresh(neighbor.Refresh)}
}

func encodeNexthopGroup(group plan.NexthopGroup) datapath.CNexthopGroup {
	split, nexthops := encodeSplit(group)
	value := datapath.CNexthopGroup{Reason: datapath.CReason(group.Reason), Split: split}
	for i, hop := range nexthops {
		value.Nexthops[i] = datapath.CNexthop{
			Subnet: encodeSubnet(hop.Subnet), Via: datapath.IP(hop.Via), SourceMac: hop.SourceMAC,
			DownstreamVni: uint32(hop.DownstreamVNI), Mtu: [2]uint16{encodeMTU(hop.MTU.V4), encodeMTU(hop.MTU.V6)},
			Reason: datapath.CReason(hop.Reason), External: hop.External,
		}
		if i == 0 {
			value.OnlySubnet = encodeSubnet(hop.Subnet)
		} else if hop.Subnet != nexthops[0].Subnet {
			value.OnlySubnet = datapath.CSubnet{}
		}
	}
	return value
}
