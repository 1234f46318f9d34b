// Package files turns what the controller has allocated into one node's files. It does no I/O.
package files

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	core "k8s.io/api/core/v1"

	"github.com/vtepd/vtepd/internal/kube/cluster"
	"github.com/vtepd/vtepd/internal/kube/ovn"
	"github.com/vtepd/vtepd/internal/source/declared"
	"github.com/vtepd/vtepd/pkg/config"
)

// A network's table is this, plus its IP-VRF's VLAN.
const firstTable = 10000

// Files are a node's.
type Files struct {
	Agent []byte
	CNI   []CNI
}

// ErrNoAddress says that the node can have no tunnel yet.
var ErrNoAddress = errors.New("the node has no address")

func agentText(c *config.Config) ([]byte, error) {
	c.Version, c.Fallback = config.Version, config.FallbackLinux
	text, err := config.Marshal(c)
	if err == nil {
		_, err = config.Parse("the agent's file", text)
	}
	return text, err
}

// Empty is the agent's file for a node without networks.
func Empty() []byte {
	// It has nothing that could be wrong.
	text, _ := agentText(&config.Config{})
	return text
}

// For fails rather than return a file that the agent would refuse.
func For(node *core.Node, vteps []ovn.VTEP, objects []ovn.ClusterUserDefinedNetwork) (files Files, err error) {
	var networks []*cluster.Network
	for i := range objects {
		if n, err := cluster.ParseNetwork(&objects[i]); err == nil && n.IsBuilt() {
			networks = append(networks, n)
		}
	}
	if len(networks) == 0 {
		return Files{Agent: Empty()}, nil
	}
	slices.SortFunc(networks, func(a, b *cluster.Network) int { return cmp.Compare(a.Name, b.Name) })

	holdings, first := cluster.HoldingsOf(node, vteps), networks[0]
	addr, at := holdings.Addresses[first.VTEP], slices.IndexFunc(vteps, func(v ovn.VTEP) bool { return v.Name == first.VTEP })
	if !addr.IsValid() || at < 0 {
		return files, fmt.Errorf("%w for the VTEP %s", ErrNoAddress, first.VTEP)
	}
	c := &config.Config{EVPN: config.EVPN{
		LocalIPs: config.LocalIPs{{Addr: addr}}, SingleDevice: true, MTU: first.MTU,
		AssignLocalIP: vteps[at].Spec.IsManaged() && !slices.Contains(cluster.OwnAddresses(node), addr),
	}}
	for _, n := range networks {
		addNetwork(c, n, holdings)
	}
	if files.Agent, err = agentText(c); err != nil {
		return files, err
	}
	for i, l := range declared.Layouts(c)[:len(networks)] {
		files.CNI = append(files.CNI, cniFiles(networks[i], l, holdings.Subnets[networks[i].Name])...)
	}
	return files, nil
}

func addNetwork(c *config.Config, n *cluster.Network, holdings *cluster.Holdings) {
	name := config.Name(n.Name)
	s := config.Switch{Name: name, VLAN: n.MACVRF.VLAN, DynamicRouting: config.SwitchRouting{VNI: n.MACVRF.VNI}}
	if n.MACVRF.VNI != 0 {
		s.Ports = []config.Port{{Name: name + "-ovs", Interface: ovsPortName(n), OVSIfaceID: name}}
	}
	if c.Switches = append(c.Switches, s); n.IPVRF.VNI == 0 {
		return
	}

	// Every node has the same gateway, so a workload can move.
	gateway := config.RouterPort{Name: name + "-gateway", Switch: name, MAC: config.MAC{0x0a, 0x58, 0, byte(n.IPVRF.VNI >> 16), byte(n.IPVRF.VNI >> 8), byte(n.IPVRF.VNI)}}
	for _, subnet := range n.Subnets {
		for _, prefix := range n.Routed(holdings) {
			if subnet.Overlaps(prefix) {
				_, addr, _ := subnet.Pool(prefix)
				gateway.Networks = append(gateway.Networks, config.Network{Prefix: netip.PrefixFrom(addr, prefix.Bits())})
			}
		}
	}
	c.Routers = append(c.Routers, config.Router{Name: name, Ports: []config.RouterPort{gateway}, DynamicRouting: &config.RouterRouting{
		VRFID: firstTable + config.VRFID(n.IPVRF.VLAN), VRFName: config.DeviceName(n.VRFName()), MaintainVRF: true, L3VNI: n.IPVRF.VNI, L3VNIVLAN: n.IPVRF.VLAN,
	}})
}

func ovsPortName(n *cluster.Network) (name config.DeviceName) {
	if name.UnmarshalText([]byte("ovl2-"+n.Name)) != nil {
		return config.DeviceName(fmt.Sprint("ovl2.", n.MACVRF.VLAN))
	}
	return name
}
