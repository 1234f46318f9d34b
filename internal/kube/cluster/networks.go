package cluster

import (
	"cmp"
	"net/netip"
	"slices"

	"go4.org/netipx"

	"github.com/vtepd/vtepd/internal/kube/ovn"
	"github.com/vtepd/vtepd/pkg/config"
)

const firstVLAN, lastVLAN = 2, 4094

func (n *Network) vrfs() []*VRF {
	return slices.DeleteFunc([]*VRF{&n.MACVRF, &n.IPVRF}, func(v *VRF) bool { return v.VNI == 0 })
}

func (p *planner) refuse(name string, why Verdict) {
	p.Plan.Networks[name] = NetworkVerdict{Created: why, Transport: why}
}

func (p *planner) planNetworks() {
	candidates := p.claimVNIs()
	candidates = slices.DeleteFunc(candidates, func(n *Network) bool { return !p.fitsTunnel(n) })
	p.built = p.giveVLANs(candidates)
	slices.SortFunc(p.built, func(a, b *Network) int { return cmp.Compare(a.Name, b.Name) })
	for _, n := range p.built {
		p.Plan.Networks[n.Name] = NetworkVerdict{
			Created: p.giveSubnets(n), VLANs: ovn.VLANs{MACVRF: int32(n.MACVRF.VLAN), IPVRF: int32(n.IPVRF.VLAN)},
			Transport: refusal("EVPNRouteAdvertisementsIsMissing", "no RouteAdvertisements selects it, so FRR does not announce it"),
		}
	}
}

// claimVNIs lists those that are built first, so that one that has waited displaces none.
func (p *planner) claimVNIs() (valid []*Network) {
	for _, object := range byAge(p.Objects.Networks) {
		if n, err := ParseNetwork(object); err != nil {
			p.refuse(object.Name, refusal("EVPNConfigError", "%v", err))
		} else if object.DeletionTimestamp == nil {
			valid = append(valid, n)
		}
	}
	slices.SortStableFunc(valid, func(a, b *Network) int { return trueFirst(a.IsBuilt(), b.IsBuilt()) })
	owners := map[config.VNI]*Network{}
	isOwned := func(vrf *VRF) bool { return owners[vrf.VNI] != nil }
	var losers []*Network
	winners := slices.DeleteFunc(valid, func(n *Network) bool {
		if slices.ContainsFunc(n.vrfs(), isOwned) {
			losers = append(losers, n)
			return true
		}
		for _, vrf := range n.vrfs() {
			owners[vrf.VNI] = n
		}
		return false
	})
	for _, n := range losers {
		lost := n.vrfs()[slices.IndexFunc(n.vrfs(), isOwned)].VNI
		p.refuse(n.Name, refusal("VNIConflict", "VNI %d belongs to the network %s, which came first", lost, owners[lost].Name))
	}
	return winners
}

// fitsTunnel lets the first network settle the VTEP and the MTU, as a node has one vxlan device.
func (p *planner) fitsTunnel(n *Network) bool {
	verdict, exists := p.Plan.VTEPs[n.VTEP]
	switch first := cmp.Or(p.first, n); {
	case !exists:
		p.refuse(n.Name, refusal("VTEPNotFound", "there is no VTEP %.63q", n.VTEP))
	case p.vteps[n.VTEP] == nil:
		p.refuse(n.Name, refusal("VTEPNotAccepted", "the VTEP %s: %s", n.VTEP, verdict.Message))
	case n.VTEP != first.VTEP || n.MTU != first.MTU:
		p.refuse(n.Name, refusal("EVPNConfigError", "all networks share a vxlan device, so it needs the VTEP %s and the MTU %d, as %s has", first.VTEP, first.MTU, first.Name))
	default:
		p.first = first
		return true
	}
	return false
}

func (p *planner) giveVLANs(networks []*Network) []*Network {
	taken := map[config.VLAN]bool{}
	for _, n := range networks {
		for _, vrf := range n.vrfs() {
			if taken[vrf.VLAN] {
				vrf.VLAN = 0
			}
			taken[vrf.VLAN] = true
		}
	}
	// A node may still have the pods of a network that is going.
	for i := range p.Objects.Networks {
		held := p.Objects.Networks[i].Status.VLANs
		taken[config.VLAN(held.MACVRF)], taken[config.VLAN(held.IPVRF)] = true, true
	}
	var free []config.VLAN
	for vlan := config.VLAN(firstVLAN); vlan <= lastVLAN; vlan++ {
		if !taken[vlan] {
			free = append(free, vlan)
		}
	}
	return slices.DeleteFunc(networks, func(n *Network) bool {
		lacking := slices.DeleteFunc(n.vrfs(), func(vrf *VRF) bool { return vrf.VLAN != 0 })
		if len(lacking) > len(free) {
			p.refuse(n.Name, refusal("VLANsExhausted", "each MAC-VRF and IP-VRF needs a VLAN, and too few from %d to %d are free", firstVLAN, lastVLAN))
			return true
		}
		for _, vrf := range lacking {
			vrf.VLAN, free = free[0], free[1:]
		}
		return false
	})
}

// isPart reports whether a prefix can be a node's.
func (s Subnet) isPart(part netip.Prefix) bool {
	return part.Bits() == s.HostBits && part == part.Masked() && s.Contains(part.Addr()) && (s.open == nil || s.open.OverlapsPrefix(part))
}

// parts goes from one open range to the next, as a reserved one can be vast.
func (s Subnet) parts(yield func(netip.Prefix) bool) {
	ranges := []netipx.IPRange{netipx.RangeOfPrefix(s.Prefix)}
	if s.open != nil {
		ranges = s.open.Ranges()
	}
	for _, open := range ranges {
		for addr := open.From(); open.Contains(addr); {
			part := netip.PrefixFrom(addr, s.HostBits).Masked()
			if addr = netipx.PrefixLastIP(part).Next(); !yield(part) {
				return
			}
		}
	}
}

func (p *planner) giveSubnets(n *Network) Verdict {
	var unserved []string
	for _, subnet := range n.Subnets {
		unserved = append(unserved, p.giveParts(n.Name, subnet)...)
	}
	if slices.Sort(unserved); len(unserved) > 0 {
		return refusal("SubnetsExhausted", "these nodes get no addresses for their pods, while the others work: %s", some(slices.Compact(unserved)))
	}
	return Verdict{true, "Created", "the nodes build it"}
}

func (p *planner) giveParts(network string, subnet Subnet) (unserved []string) {
	taken := map[netip.Prefix]bool{}
	offer := func(node string, part netip.Prefix) bool {
		if taken[part] || !subnet.isPart(part) {
			return false
		}
		taken[part], p.Plan.Nodes[node].Subnets[network] = true, append(p.Plan.Nodes[node].Subnets[network], part)
		return true
	}
	for _, node := range p.nodes {
		if !slices.ContainsFunc(p.held[node.Name].Subnets[network], func(part netip.Prefix) bool { return offer(node.Name, part) }) {
			unserved = append(unserved, node.Name)
		}
	}
	return deal(subnet.parts, unserved, offer)
}
