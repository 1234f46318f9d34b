package hooks

import (
	"errors"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"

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
	xdpBasic          = 1 << 0
	xdpTransmits      = 1 << 2
	xdpTransmitsFrags = 1 << 6
)

// Driver describes a device's driver.
type Driver struct {
	Name string
	// KnowsXDP is false before Linux 6.3, which cannot say whether it has XDP.
	KnowsXDP, HasXDP bool
}

// DriverOf leaves out what it cannot learn.
func DriverOf(index model.IfIndex, device string) (driver Driver) {
	features, err := xdpFeatures(index)
	driver.KnowsXDP, driver.HasXDP = err == nil, features&xdpBasic != 0
	driver.Name, _ = ethtool.DriverName(device)
	return driver
}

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
	family, err := socket.GenericFamily("netdev")
	if err != nil {
		return 0, err
	}
	flags, err := socket.AskGeneric(family, nlwire.GenericHeader(netdevGetDevice).WithU32(netdevIfindex, uint32(index)), netdevXDPFeatures)
	return flags.U32(), err
}

// hasFeature reports whether any of some offloads is on. It errs on the side of yes.
func hasFeature(device string, names ...string) bool {
	tool, err := ethtool.NewEthtool()
	if err != nil {
		return true
	}
	defer tool.Close()
	features, err := tool.Features(device)
	return err != nil || slices.ContainsFunc(names, func(name string) bool { return features[name] })
}

func stripsVLANs(device string) bool {
	return hasFeature(device, "rx-vlan-hw-parse", "rx-vlan-stag-hw-parse")
}

func mergesPackets(device string) bool { return hasFeature(device, "rx-gro") }

// HasTCX asks the kernel about the loopback device.
func HasTCX() bool {
	const loopback = 1
	_, err := link.QueryPrograms(link.QueryOptions{Target: loopback, Attach: ebpf.AttachTCXIngress})
	return err == nil
}
