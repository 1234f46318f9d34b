package mirror

import (
	"time"

	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/nlwire"
)

// Values that x/sys/unix lacks.
const (
	iflaVxlanLabelPolicy   = 32
	iflaBrportVLANSuppress = 43
	brBoolOptMST           = 2
	brStateForwarding      = 3
	macvlanModePassthru    = 8
	macvlanModeSource      = 16
	vxlanTOSInherit        = 1
	bridgeAgeingTimeUnits  = 10 * time.Millisecond
)

type linkHeader struct {
	family uint8
	index  model.IfIndex
}

func decodeLinkHeader(body nlwire.Payload) linkHeader {
	return linkHeader{family: body.U8(), index: body.From(4).IfIndex()}
}

func decodeLink(body nlwire.Payload) model.Link {
	flags := body.From(8).U32()
	link := model.Link{
		Ethernet: body.From(2).U16() == unix.ARPHRD_ETHER,
		Up:       flags&unix.IFF_UP != 0,
		Carrier:  flags&unix.IFF_LOWER_UP != 0 && flags&unix.IFF_RUNNING != 0,
	}
	for kind, value := range body.From(unix.SizeofIfInfomsg).Attributes() {
		switch kind {
		case unix.IFLA_IFNAME:
			link.Name = value.Text()
		case unix.IFLA_ADDRESS:
			link.MAC = value.MAC()
		case unix.IFLA_MTU:
			link.MTU = value.U32()
		case unix.IFLA_MASTER:
			link.Master = value.IfIndex()
		case unix.IFLA_GROUP:
			link.Own = value.U32() == model.OwnGroup || value.U32() == model.DoomedGroup
		case unix.IFLA_LINK:
			link.Parent = value.IfIndex()
		case unix.IFLA_LINK_NETNSID:
			link.Foreign = true
		case unix.IFLA_LINKINFO:
			decodeLinkInfo(&link, value)
		}
	}
	if link.Foreign || (link.Kind != model.KindVLAN && link.Kind != model.KindMacvlan) {
		link.Parent = 0
	}
	link.Bridge.NoARP = link.Kind == model.KindBridge && flags&unix.IFF_NOARP != 0
	if flags&unix.IFF_LOOPBACK != 0 {
		link.Kind = model.KindOther
	}
	return link
}

func decodeLinkInfo(link *model.Link, info nlwire.Payload) {
	data := info.Attribute(unix.IFLA_INFO_DATA)
	switch info.Attribute(unix.IFLA_INFO_KIND).Text() {
	case "":
		link.Kind = model.KindNIC
	case "veth":
		link.Kind = model.KindVeth
	case "dummy":
		link.Kind = model.KindDummy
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
		link.VLAN = model.VLAN(data.Attribute(unix.IFLA_VLAN_ID).U16())
		if data.Attribute(unix.IFLA_VLAN_PROTOCOL).BigU16() != unix.ETH_P_8021Q {
			link.Exotic = "802.1ad"
		}
	case "macvlan":
		link.Kind = model.KindMacvlan
		if data.Attribute(unix.IFLA_MACVLAN_MODE).U32()&(macvlanModePassthru|macvlanModeSource) != 0 {
			link.Exotic = "passthru or source mode"
		}
	case "vrf":
		link.Kind = model.KindVRF
		link.Table = model.TableID(data.Attribute(unix.IFLA_VRF_TABLE).U32())
	default:
		link.Kind = model.KindOther
	}
}

func decodeBridge(link *model.Link, data nlwire.Payload) {
	link.Bridge = model.Bridge{
		VLANAware: data.Attribute(unix.IFLA_BR_VLAN_FILTERING).Flag(),
		Ageing:    time.Duration(data.Attribute(unix.IFLA_BR_AGEING_TIME).U32()) * bridgeAgeingTimeUnits,
		CallsNetfilter: model.PerFamily[bool]{
			V4: data.Attribute(unix.IFLA_BR_NF_CALL_IPTABLES).Flag(), V6: data.Attribute(unix.IFLA_BR_NF_CALL_IP6TABLES).Flag(),
		},
	}
	if link.Bridge.VLANAware && data.Attribute(unix.IFLA_BR_VLAN_PROTOCOL).BigU16() != unix.ETH_P_8021Q {
		link.Exotic = "802.1ad"
	}
	if data.Attribute(unix.IFLA_BR_MULTI_BOOLOPT).U32()&(1<<brBoolOptMST) != 0 {
		link.Exotic = "mst_enabled"
	}
}

func decodeVxlan(link *model.Link, data nlwire.Payload) {
	vxlan, encap := &link.Vxlan, &link.Vxlan.Encap
	for kind, value := range data.Attributes() {
		switch kind {
		case unix.IFLA_VXLAN_ID:
			vxlan.VNI = model.VNI(value.U32())
		case unix.IFLA_VXLAN_COLLECT_METADATA:
			vxlan.External = value.Flag()
		case nlwire.VxlanVNIFilter:
			vxlan.FiltersVNIs = value.Flag()
		case unix.IFLA_VXLAN_LEARNING:
			vxlan.Learns = value.Flag()
		case unix.IFLA_VXLAN_AGEING:
			vxlan.Ageing = time.Duration(value.U32()) * time.Second
		case unix.IFLA_VXLAN_LOCAL, unix.IFLA_VXLAN_LOCAL6:
			encap.Local = value.Addr()
		case unix.IFLA_VXLAN_LINK:
			encap.Bound = value.IfIndex()
		case unix.IFLA_VXLAN_PORT:
			encap.UDPPort = value.BigU16()
		case unix.IFLA_VXLAN_PORT_RANGE:
			encap.SourcePorts = model.PortRange{Min: value.BigU16(), Max: value.From(2).BigU16()}
		case unix.IFLA_VXLAN_TTL:
			encap.TTL = value.U8()
		case unix.IFLA_VXLAN_TTL_INHERIT:
			encap.InheritsTTL = value.Flag()
		case unix.IFLA_VXLAN_TOS:
			encap.TOS, encap.InheritsTOS = value.U8(), value.U8() == vxlanTOSInherit
		case unix.IFLA_VXLAN_DF:
			encap.DF = model.DontFragment(value.U8())
		case unix.IFLA_VXLAN_UDP_ZERO_CSUM6_TX:
			encap.SendsZeroChecksum = value.Flag()
		case unix.IFLA_VXLAN_UDP_ZERO_CSUM6_RX:
			encap.AcceptsZeroChecksum = value.Flag()
		default:
			if option := exoticVxlanOption(kind, value); option != "" {
				link.Exotic = option
			}
		}
	}
}

func exoticVxlanOption(kind uint16, value nlwire.Payload) string {
	switch {
	case kind == unix.IFLA_VXLAN_GBP:
		return "gbp"
	case kind == unix.IFLA_VXLAN_GPE:
		return "gpe"
	case kind == unix.IFLA_VXLAN_RSC && value.Flag():
		return "rsc"
	case kind == unix.IFLA_VXLAN_REMCSUM_TX && value.Flag():
		return "remcsumtx"
	case (kind == unix.IFLA_VXLAN_LABEL || kind == iflaVxlanLabelPolicy) && value.U32() != 0:
		return "flowlabel"
	}
	return ""
}

// decodeBridgePort reads an AF_BRIDGE link message. It returns false for a bridge's own.
func decodeBridgePort(body nlwire.Payload) (model.BridgePort, bool) {
	attributes := body.From(unix.SizeofIfInfomsg)
	settings := attributes.Attribute(unix.IFLA_PROTINFO)
	// Switch drivers send such messages about their NICs too, without a state.
	state := settings.Attribute(unix.IFLA_BRPORT_STATE)
	perVLAN := settings.Attribute(iflaBrportVLANSuppress).Flag()
	return model.BridgePort{
		Bridge:       attributes.Attribute(unix.IFLA_MASTER).IfIndex(),
		Forwarding:   state.U8() == brStateForwarding,
		Learns:       settings.Attribute(unix.IFLA_BRPORT_LEARNING).Flag(),
		Isolated:     settings.Attribute(unix.IFLA_BRPORT_ISOLATED).Flag(),
		Locked:       settings.Attribute(unix.IFLA_BRPORT_LOCKED).Flag(),
		MapsVLANs:    settings.Attribute(unix.IFLA_BRPORT_VLAN_TUNNEL).Flag(),
		Suppresses:   settings.Attribute(unix.IFLA_BRPORT_NEIGH_SUPPRESS).Flag() && !perVLAN,
		AnswersOddly: settings.Attribute(unix.IFLA_BRPORT_PROXYARP).Flag() || perVLAN,
	}, state != nil
}
