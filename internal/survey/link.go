package survey

import (
	"github.com/safchain/ethtool"
	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/nlwire"
)

// Values that x/sys/unix lacks.
const (
	sizeofNetconfHeader  = 4
	netconfForwarding    = 2
	netconfProxyNeighbor = 5

	// Places in the arrays of a device's IP settings.
	confForwarding       = 0
	conf6MTU             = 2
	conf6Disabled        = 26
	conf6ForceForwarding = 59
)

type linkFacts struct {
	ipv6MTU  uint32
	runsXDP  bool
	hasPeer  bool
	peer     model.Peer
	offloads offloads
}

// offloads says what a veth leaves to its other end. Asking is dear, and changes are announced.
type offloads uint8

const (
	offloadsUnknown offloads = iota
	offloadsFinished
	offloadsPassedOn
	// These include those of tunnels.
	allOffloadsPassedOn
)

// linkAttributes are those of a link message.
type linkAttributes struct{ nlwire.Payload }

func getLink(socket *nlwire.Socket, request nlwire.Payload) (link linkAttributes, err error) {
	err = socket.Request(unix.RTM_GETLINK, unix.NLM_F_ACK, request, func(m nlwire.Message) error {
		link.Payload = append(link.Payload, m.Body.From(unix.SizeofIfInfomsg)...)
		return nil
	})
	return link, err
}

func (l linkAttributes) conf4(place int) uint32 {
	return l.Attribute(unix.IFLA_AF_SPEC).Attribute(unix.AF_INET).Attribute(unix.IFLA_INET_CONF).From(4 * place).U32()
}

func (l linkAttributes) conf6(place int) uint32 {
	return l.Attribute(unix.IFLA_AF_SPEC).Attribute(unix.AF_INET6).Attribute(unix.IFLA_INET6_CONF).From(4 * place).U32()
}

func (l linkAttributes) runsXDP() bool {
	return l.Attribute(unix.IFLA_XDP).Attribute(unix.IFLA_XDP_ATTACHED).Flag()
}

func readLink(socket *nlwire.Socket, index model.IfIndex, known offloads) (facts linkFacts, err error) {
	link, err := getLink(socket, nlwire.LinkRequest(index))
	if link.conf6(conf6Disabled) == 0 {
		facts.ipv6MTU = link.conf6(conf6MTU)
	}
	facts.runsXDP = link.runsXDP()
	namespace := link.Attribute(unix.IFLA_LINK_NETNSID)
	facts.hasPeer = namespace != nil && link.Attribute(unix.IFLA_LINKINFO).Attribute(unix.IFLA_INFO_KIND).Text() == "veth"
	if !facts.hasPeer {
		return facts, err
	}

	// An end that cannot be read is simply not entered directly.
	peer, errPeer := getLink(socket, nlwire.LinkRequest(link.Attribute(unix.IFLA_LINK).IfIndex()).With(unix.IFLA_TARGET_NETNSID, namespace))
	fits := peer.Attribute(unix.IFLA_MTU).U32() >= link.Attribute(unix.IFLA_MTU).U32()
	if facts.offloads = known; known == offloadsUnknown {
		facts.offloads = readOffloads(link.Attribute(unix.IFLA_IFNAME).Text())
	}
	if errPeer == nil && !peer.runsXDP() && fits && facts.offloads >= offloadsPassedOn {
		facts.peer = model.Peer{
			MAC: peer.Attribute(unix.IFLA_ADDRESS).MAC(), TakesTunnels: facts.offloads == allOffloadsPassedOn,
			Forwards: peer.Attribute(unix.IFLA_MASTER) != nil ||
				peer.conf4(confForwarding)|peer.conf6(confForwarding)|peer.conf6(conf6ForceForwarding) != 0,
		}
	}
	return facts, err
}

func readOffloads(name string) offloads {
	tool, err := ethtool.NewEthtool()
	if err != nil {
		return offloadsUnknown
	}
	defer tool.Close()
	switch features, err := tool.Features(name); {
	case err != nil:
		return offloadsUnknown
	case !features["tx-checksum-ip-generic"] || !features["tx-tcp-segmentation"] || !features["tx-tcp6-segmentation"] || !features["tx-udp-segmentation"]:
		return offloadsFinished
	case features["tx-udp_tnl-segmentation"]:
		return allOffloadsPassedOn
	}
	return offloadsPassedOn
}
