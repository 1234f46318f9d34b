package mirror

import (
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/model"
)

// Values that x/sys/unix lacks.
const (
	iflaVxlanVNIFilter    = 30
	iflaVxlanLabelPolicy  = 32
	brBoolOptMST          = 2
	brStateForwarding     = 3
	macvlanModePassthru   = 8
	macvlanModeSource     = 16
	vxlanTOSInherit       = 1
	bridgeAgeingTimeUnits = 10 * time.Millisecond
)

type linkHeader struct {
	family uint8
	index  model.IfIndex
}

func decodeLinkHeader(body payload) linkHeader {
	return linkHeader{family: body.u8(), index: body.from(4).ifindex()}
}

func decodeLink(body payload) model.Link {
	flags := body.from(8).u32()
	link := model.Link{
		Ethernet: body.from(2).u16() == unix.ARPHRD_ETHER,
		Up:       flags&unix.IFF_UP != 0,
		Carrier:  flags&unix.IFF_LOWER_UP != 0 && flags&unix.IFF_RUNNING != 0,
	}
	for kind, value := range body.from(unix.SizeofIfInfomsg).attributes() {
		switch kind {
		case unix.IFLA_IFNAME:
			link.Name = value.text()
		case unix.IFLA_ADDRESS:
			link.MAC = value.mac()
		case unix.IFLA_MTU:
			link.MTU = value.u32()
		case unix.IFLA_MASTER:
			link.Master = value.ifindex()
		case unix.IFLA_LINK:
			link.Parent = value.ifindex()
		case unix.IFLA_LINK_NETNSID:
			link.Foreign = true
		case unix.IFLA_LINKINFO:
			decodeLinkInfo(&link, value)
		}
	}
	if link.Foreign || (link.Kind != model.KindVLAN && link.Kind != model.KindMacvlan) {
		link.Parent = 0
	}
	if flags&unix.IFF_LOOPBACK != 0 {
		link.Kind = model.KindOther
	}
	return link
}

func decodeLinkInfo(link *model.Link, info payload) {
	data := info.attribute(unix.IFLA_INFO_DATA)
	switch info.attribute(unix.IFLA_INFO_KIND).text() {
	case "":
		link.Kind = model.KindNIC
	case "veth":
		link.Kind = model.KindVeth
	case "tun":
		link.Kind = model.KindTap
	case "bridge":
		link.Kind = model.KindBridge
		decodeBridge(link, data)
	case "vxlan":
		link.Kind = model.KindVxlan
		decodeVxlan(link, data)
	case "vlan":
		link.Kind = model.KindVLAN
		link.VLAN = model.VLAN(data.attribute(unix.IFLA_VLAN_ID).u16())
		if data.attribute(unix.IFLA_VLAN_PROTOCOL).bigU16() != unix.ETH_P_8021Q {
			link.Exotic = "802.1ad"
		}
	case "macvlan":
		link.Kind = model.KindMacvlan
		if data.attribute(unix.IFLA_MACVLAN_MODE).u32()&(macvlanModePassthru|macvlanModeSource) != 0 {
			link.Exotic = "passthru or source mode"
		}
	case "vrf":
		link.Kind = model.KindVRF
		link.Table = model.TableID(data.attribute(unix.IFLA_VRF_TABLE).u32())
	default:
		link.Kind = model.KindOther
	}
}

func decodeBridge(link *model.Link, data payload) {
	link.Bridge = model.Bridge{
		VLANAware: data.attribute(unix.IFLA_BR_VLAN_FILTERING).flag(),
		Ageing:    time.Duration(data.attribute(unix.IFLA_BR_AGEING_TIME).u32()) * bridgeAgeingTimeUnits,
	}
	if link.Bridge.VLANAware && data.attribute(unix.IFLA_BR_VLAN_PROTOCOL).bigU16() != unix.ETH_P_8021Q {
		link.Exotic = "802.1ad"
	}
	if data.attribute(unix.IFLA_BR_MULTI_BOOLOPT).u32()&(1<<brBoolOptMST) != 0 {
		link.Exotic = "mst_enabled"
	}
}

func decodeVxlan(link *model.Link, data payload) {
	vxlan, encap := &link.Vxlan, &link.Vxlan.Encap
	for kind, value := range data.attributes() {
		switch kind {
		case unix.IFLA_VXLAN_ID:
			vxlan.VNI = model.VNI(value.u32())
		case unix.IFLA_VXLAN_COLLECT_METADATA:
			vxlan.External = value.flag()
		case iflaVxlanVNIFilter:
			vxlan.FiltersVNIs = value.flag()
		case unix.IFLA_VXLAN_LEARNING:
			vxlan.Learns = value.flag()
		case unix.IFLA_VXLAN_AGEING:
			vxlan.Ageing = time.Duration(value.u32()) * time.Second
		case unix.IFLA_VXLAN_LOCAL, unix.IFLA_VXLAN_LOCAL6:
			encap.Local = value.addr()
		case unix.IFLA_VXLAN_LINK:
			encap.Bound = value.ifindex()
		case unix.IFLA_VXLAN_PORT:
			encap.UDPPort = value.bigU16()
		case unix.IFLA_VXLAN_PORT_RANGE:
			encap.SourcePorts = model.PortRange{Min: value.bigU16(), Max: value.from(2).bigU16()}
		case unix.IFLA_VXLAN_TTL:
			encap.TTL = value.u8()
		case unix.IFLA_VXLAN_TTL_INHERIT:
			encap.InheritsTTL = value.flag()
		case unix.IFLA_VXLAN_TOS:
			encap.TOS, encap.InheritsTOS = value.u8(), value.u8() == vxlanTOSInherit
		case unix.IFLA_VXLAN_DF:
			encap.DF = model.DontFragment(value.u8())
		case unix.IFLA_VXLAN_UDP_ZERO_CSUM6_TX:
			encap.SendsZeroChecksum = value.flag()
		case unix.IFLA_VXLAN_UDP_ZERO_CSUM6_RX:
			encap.AcceptsZeroChecksum = value.flag()
		default:
			if option := exoticVxlanOption(kind, value); option != "" {
				link.Exotic = option
			}
		}
	}
}

func exoticVxlanOption(kind uint16, value payload) string {
	switch {
	case kind == unix.IFLA_VXLAN_GBP:
		return "gbp"
	case kind == unix.IFLA_VXLAN_GPE:
		return "gpe"
	case kind == unix.IFLA_VXLAN_RSC && value.flag():
		return "rsc"
	case kind == unix.IFLA_VXLAN_REMCSUM_TX && value.flag():
		return "remcsumtx"
	case (kind == unix.IFLA_VXLAN_LABEL || kind == iflaVxlanLabelPolicy) && value.u32() != 0:
		return "flowlabel"
	}
	return ""
}

// decodeBridgePort reads an AF_BRIDGE link message. It returns false for a bridge's own.
func decodeBridgePort(body payload) (model.BridgePort, bool) {
	attributes := body.from(unix.SizeofIfInfomsg)
	settings := attributes.attribute(unix.IFLA_PROTINFO)
	// Switch drivers send such messages about their NICs too, without a state.
	state := settings.attribute(unix.IFLA_BRPORT_STATE)
	return model.BridgePort{
		Bridge:     attributes.attribute(unix.IFLA_MASTER).ifindex(),
		Forwarding: state.u8() == brStateForwarding,
		Learns:     settings.attribute(unix.IFLA_BRPORT_LEARNING).flag(),
		Isolated:   settings.attribute(unix.IFLA_BRPORT_ISOLATED).flag(),
		Locked:     settings.attribute(unix.IFLA_BRPORT_LOCKED).flag(),
		MapsVLANs:  settings.attribute(unix.IFLA_BRPORT_VLAN_TUNNEL).flag(),
	}, state != nil
}
