package hooks

import (
	"errors"
	"slices"

	"github.com/safchain/ethtool"
	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/internal/nlwire"
)

// From the kernel's generic netlink family "netdev".
const (
	netdevGetDevice   = 1
	netdevIfindex     = 1
	netdevXDPFeatures = 3
	xdpTransmits      = 1 << 2
	xdpTransmitsFrags = 1 << 6
)

// xdpTarget reports whether frames redirected to a device that runs XDP would leave it.
func xdpTarget(index model.IfIndex, kind model.LinkKind) (takesFrames, takesFrags bool) {
	features, err := xdpFeatures(index)
	if errors.Is(err, unix.ENOENT) {
		// Kernels before 6.3 cannot say. A veth also needs GRO or XDP on its other end.
		return kind != model.KindVeth, false
	}
	return features&xdpTransmits != 0, features&xdpTransmitsFrags != 0
}

func xdpFeatures(index model.IfIndex) (features uint32, err error) {
	socket, err := nlwire.Open(unix.NETLINK_GENERIC)
	if err != nil {
		return 0, err
	}
	defer socket.Close()
	ask := func(family uint16, request nlwire.Payload, attribute uint16) (value nlwire.Payload, err error) {
		err = socket.Request(family, unix.NLM_F_ACK, request, func(m nlwire.Message) error {
			value = slices.Clone(m.Body.From(unix.GENL_HDRLEN).Attribute(attribute))
			return nil
		})
		return value, err
	}

	const version = 1
	byName := nlwire.Payload{unix.CTRL_CMD_GETFAMILY, version, 0, 0}.With(unix.CTRL_ATTR_FAMILY_NAME, []byte("netdev\x00"))
	family, err := ask(unix.GENL_ID_CTRL, byName, unix.CTRL_ATTR_FAMILY_ID)
	if err != nil {
		return 0, err
	}
	flags, err := ask(family.U16(), nlwire.Payload{netdevGetDevice, version, 0, 0}.WithU32(netdevIfindex, uint32(index)), netdevXDPFeatures)
	return flags.U32(), err
}

// stripsVLANs errs on the side of yes.
func stripsVLANs(name string) bool {
	tool, err := ethtool.NewEthtool()
	if err != nil {
		return true
	}
	defer tool.Close()
	features, err := tool.Features(name)
	return err != nil || features["rx-vlan-hw-parse"] || features["rx-vlan-stag-hw-parse"]
}
