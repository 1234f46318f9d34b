package hooks

import (
	"encoding/binary"
	"errors"

	"github.com/safchain/ethtool"
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/vtepd/vtepd/internal/model"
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

func xdpFeatures(index model.IfIndex) (uint64, error) {
	family, err := netlink.GenlFamilyGet("netdev")
	if err != nil {
		return 0, err
	}
	request := nl.NewNetlinkRequest(int(family.ID), 0)
	request.AddRawData([]byte{netdevGetDevice, 1, 0, 0})
	request.AddRawData(nl.NewRtAttr(netdevIfindex, nl.Uint32Attr(uint32(index))).Serialize())
	replies, err := request.Execute(unix.NETLINK_GENERIC, 0)
	if err != nil || len(replies) == 0 {
		return 0, err
	}
	attributes, err := nl.ParseRouteAttrAsMap(replies[0][nl.SizeofGenlmsg:])
	if value := attributes[netdevXDPFeatures].Value; len(value) == 8 {
		return binary.NativeEndian.Uint64(value), nil
	}
	return 0, err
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
