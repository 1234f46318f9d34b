package declared

import (
	"cmp"
	"fmt"
	"hash/crc32"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/vtepd/vtepd/internal/model"
	"github.com/vtepd/vtepd/pkg/config"
)

// The devices that all switches share with `single-device`.
const (
	SingleBridge = "vtbr"
	SingleVxlan  = "vtvx"
)

// TunnelPortName names OVS's VXLAN port for a UDP port.
func TunnelPortName(udpPort config.UDPPort) string { return fmt.Sprint(tunnelPortPrefix, udpPort) }

const tunnelPortPrefix = "vtepd-"

// isOwnInterface says that the name is that of a tunnel port or of the responder.
func isOwnInterface(name string) bool {
	number, isTunnel := strings.CutPrefix(name, tunnelPortPrefix)
	_, err := strconv.ParseUint(number, 10, 16)
	return isTunnel && err == nil || name == Responder || name == model.PeerName(Responder)
}

// DeviceSpec is a device that a switch needs.
type DeviceSpec struct {
	Name string
	// Made is false for one that the file names.
	Made bool
}

// Layout is a switch's settings and devices. A switch on OVS without a VNI has no devices.
type Layout struct {
	Name string
	VNI  model.VNI
	// SVI is its bridge, or with a VLAN a VLAN device on the single bridge.
	SVI       DeviceSpec
	VLAN      model.VLAN
	Vxlans    model.List[DeviceSpec]
	Advertise DeviceSpec

	Ageing                                  time.Duration
	AdvertisesMACs, AdvertisesIPs           bool
	PrefersLocalMACs, PrefersLocalNeighbors bool

	Routed bool
	// Gateway is zero unless the SVI belongs in a router's VRF.
	Gateway GatewaySpec
	// Floating are the addresses of its virtual ports.
	Floating  model.List[netip.Addr]
	FloodList model.List[netip.Addr]
	// VirtualMACs are those of its anycast gateways.
	VirtualMACs        model.List[model.MAC]
	AsksFromVirtualMAC bool
}

// GatewaySpec is a router's port, as its switch's SVI needs it. An L3VNI keeps its own MAC.
type GatewaySpec struct {
	Router          model.TableID
	MAC, VirtualMAC model.MAC
	MTU             uint32
}

func deviceSpec(named config.DeviceName, prefix string, vni config.VNI) DeviceSpec {
	return DeviceSpec{cmp.Or(string(named), fmt.Sprint(prefix, vni)), named == ""}
}

// Layouts describes a file's switches in their order, and then those that its routers imply.
func Layouts(c *config.Config) []Layout { return newDesign(c).layouts }

// layouts describes each switch, in their order.
func layouts(c *config.Config, switches []config.Switch) []Layout {
	layouts, taken := make([]Layout, len(switches)), map[model.VNI]bool{}
	for i := range switches {
		s := &switches[i]
		routing := &s.DynamicRouting
		l := Layout{
			Name: string(s.Name), VNI: model.VNI(routing.VNI), Ageing: s.Ageing(), FloodList: model.ListOf(addrsOf(s.FloodList)...),
			AdvertisesMACs: routing.Redistributes(config.RedistributeFDB), AdvertisesIPs: routing.Redistributes(config.RedistributeIP),
			PrefersLocalMACs: routing.FDBPreferLocal, PrefersLocalNeighbors: routing.ARPPreferLocal,
		}
		for hash := crc32.ChecksumIEEE([]byte(s.Name)); l.VNI == 0 || taken[l.VNI]; hash++ {
			l.VNI = model.NamedVNI(hash)
		}
		switch taken[l.VNI] = true; {
		case routing.VNI != 0:
			l.addEVPNDevices(c, s)
		case !c.UsesOVS():
			l.SVI = DeviceSpec{fmt.Sprintf("vtbr-%08x", uint32(l.VNI)), true}
		}
		for _, port := range s.Ports {
			for _, ip := range port.IPs {
				if port.IsVirtual() {
					l.Floating = appended(l.Floating, ip.Addr)
				}
			}
		}
		layouts[i] = l
	}
	return layouts
}

func (l *Layout) addEVPNDevices(c *config.Config, s *config.Switch) {
	routing := &s.DynamicRouting
	l.SVI = deviceSpec(routing.BridgeIfname, "vtbr", routing.VNI)
	vxlans := []DeviceSpec{deviceSpec("", "vtvx", routing.VNI)}
	if vlan, ok := c.OnSingleBridge(s); ok {
		l.VLAN, vxlans[0].Name = model.VLAN(vlan), SingleVxlan
	}
	if len(routing.VxlanIfnames) > 0 {
		vxlans = nil
	}
	for _, name := range routing.VxlanIfnames {
		vxlans = append(vxlans, DeviceSpec{Name: string(name)})
	}
	l.Vxlans = model.ListOf(vxlans...)
	if c.UsesOVS() {
		l.Advertise = deviceSpec(routing.AdvertiseIfname, "vtad", routing.VNI)
	}
}

// DeviceAddress is the address of a vxlan device that vtepd makes. FRR takes only one for a VNI: it
// is given the VNI's own before a default one, and IPv4 before IPv6.
func DeviceAddress(locals config.LocalIPs, vni model.VNI) netip.Addr {
	own := slices.DeleteFunc(slices.Clone(locals), func(local config.LocalIP) bool { return local.VNI != config.VNI(vni) })
	return cmp.Or(cmp.Or(own.For(config.VNI(vni))), cmp.Or(locals.For(0)))
}
