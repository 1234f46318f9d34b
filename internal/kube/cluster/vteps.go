package cluster

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"go4.org/netipx"
	core "k8s.io/api/core/v1"

	"github.com/vtepd/vtepd/internal/kube/ovn"
	"github.com/vtepd/vtepd/internal/model"
)

// ReasonOverlap refuses a VTEP for the sake of another.
const ReasonOverlap = "CIDROverlap"

// Ranges are those of a VTEP.
type Ranges []netip.Prefix

// parsePrefixes clears the bits past each length.
func parsePrefixes(field string, texts ...ovn.CIDR) (prefixes []netip.Prefix, _ error) {
	for _, text := range texts {
		prefix, err := netip.ParsePrefix(string(text))
		if err != nil || !prefix.Addr().IsGlobalUnicast() || prefix.Addr().Is4In6() {
			return nil, fmt.Errorf("%s: %.50q is no range of unicast addresses", field, text)
		}
		if slices.ContainsFunc(prefixes, prefix.Overlaps) {
			return nil, fmt.Errorf("%s: %s overlaps another", field, prefix)
		}
		prefixes = append(prefixes, prefix.Masked())
	}
	return prefixes, nil
}

// RangesOf checks a VTEP by itself. Beside an error, it returns the ranges that are sound.
func RangesOf(vtep *ovn.VTEP) (ranges Ranges, err error) {
	switch spec := vtep.Spec; {
	case slices.Contains([]string{vtepsAnnotation, subnetsAnnotation}, annotationPrefix+vtep.Name):
		return nil, errors.New("the nodes have another annotation of this name")
	case (spec.CIDR == "") == (len(spec.CIDRs) == 0):
		return nil, errors.New("want either cidr or cidrs")
	case !slices.Contains([]string{"", "managed", "unmanaged"}, strings.ToLower(spec.Mode)):
		return nil, errors.New("mode: want managed or unmanaged")
	case spec.CIDR != "":
		return parsePrefixes("cidr", spec.CIDR)
	}
	for _, text := range vtep.Spec.CIDRs {
		sound, errRange := parsePrefixes("cidrs", text)
		ranges, err = append(ranges, sound...), cmp.Or(err, errRange)
	}
	return ranges, err
}

// Contains reports whether one of them has an address.
func (r Ranges) Contains(addr netip.Addr) bool {
	return slices.ContainsFunc(r, func(prefix netip.Prefix) bool { return prefix.Contains(addr) })
}

// hosts leaves out a subnet's own address, and its broadcast address.
func hosts(prefix netip.Prefix) netipx.IPRange {
	all := netipx.RangeOfPrefix(prefix)
	if prefix.Addr().BitLen()-prefix.Bits() < 2 {
		return all
	}
	return netipx.IPRangeFrom(all.From().Next(), all.To().Prev())
}

func (r Ranges) addresses(yield func(netip.Addr) bool) {
	for _, prefix := range r {
		for usable, addr := hosts(prefix), hosts(prefix).From(); usable.Contains(addr); addr = addr.Next() {
			if !yield(addr) {
				return
			}
		}
	}
}

// OwnAddresses are those that a node has whatever vtepd does.
func OwnAddresses(node *core.Node) (addresses []netip.Addr) {
	for _, listed := range node.Status.Addresses {
		if addr, err := netip.ParseAddr(listed.Address); err == nil && listed.Type == core.NodeInternalIP {
			addresses = append(addresses, addr)
		}
	}
	return addresses
}

func (p *planner) planVTEPs() {
	users, isInService := map[string][]string{}, map[string]bool{}
	for i := range p.Objects.Networks {
		network := &p.Objects.Networks[i]
		if evpn := evpnOf(&network.Spec.Network); evpn != nil {
			users[evpn.VTEP] = append(users[evpn.VTEP], network.Name)
			isInService[evpn.VTEP] = isInService[evpn.VTEP] || network.Status.VLANs != ovn.VLANs{}
		}
	}
	vteps := byAge(p.Objects.VTEPs)
	slices.SortStableFunc(vteps, func(a, b *ovn.VTEP) int { return trueFirst(isInService[a.Name], isInService[b.Name]) })
	for _, vtep := range vteps {
		if vtep.DeletionTimestamp != nil && len(users[vtep.Name]) == 0 {
			continue
		}
		verdict := p.planVTEP(vtep, isInService[vtep.Name])
		if vtep.DeletionTimestamp != nil {
			verdict.Message += "; it cannot go while these networks name it: " + some(users[vtep.Name])
		}
		p.Plan.VTEPs[vtep.Name] = verdict
	}
}

func (p *planner) planVTEP(vtep *ovn.VTEP, isInService bool) Verdict {
	ranges, err := RangesOf(vtep)
	if err != nil {
		p.keepAddresses(vtep.Name, ranges, isInService)
		return refusal("Invalid", "%v", err)
	}
	for _, rival := range slices.Sorted(maps.Keys(p.vteps)) {
		if slices.ContainsFunc(p.vteps[rival], func(other netip.Prefix) bool { return slices.ContainsFunc(ranges, other.Overlaps) }) {
			p.keepAddresses(vtep.Name, ranges, false)
			return refusal(ReasonOverlap, "its range overlaps that of the VTEP %s, which is older or in use", rival)
		}
	}
	p.vteps[vtep.Name] = ranges
	return p.giveAddresses(vtep, ranges)
}

// keepAddresses lets a bad edit cost no allocation, and no network that is running.
func (p *planner) keepAddresses(vtep string, ranges Ranges, isInService bool) {
	for _, node := range p.nodes {
		addr, isHeld := p.held[node.Name].Addresses[vtep]
		if !isHeld {
			continue
		}
		if p.Plan.Nodes[node.Name].Addresses[vtep] = addr; !ranges.Contains(addr) {
			ranges = append(ranges, model.HostPrefix(addr))
		}
	}
	if isInService {
		p.vteps[vtep] = ranges
	}
}

func (p *planner) giveAddresses(vtep *ovn.VTEP, ranges Ranges) Verdict {
	holders := map[netip.Addr]string{}
	// A node's own address is no other's to keep.
	for _, node := range slices.Backward(p.nodes) {
		for _, addr := range OwnAddresses(node) {
			holders[addr] = node.Name
		}
	}
	offer := func(node *core.Node, addr netip.Addr) bool {
		if holder, taken := holders[addr]; !ranges.Contains(addr) || taken && holder != node.Name {
			return false
		}
		p.Plan.Nodes[node.Name].Addresses[vtep.Name], holders[addr] = addr, node.Name
		return true
	}
	waiting := slices.DeleteFunc(slices.Clone(p.nodes), func(node *core.Node) bool {
		wishes := []netip.Addr{p.held[node.Name].Addresses[vtep.Name]}
		// A cloud provider can give a node its address after it has been given one here.
		if own := OwnAddresses(node); vtep.Spec.IsManaged() && !slices.Contains(own, wishes[0]) {
			wishes = append(own, wishes...)
		}
		return slices.ContainsFunc(wishes, func(addr netip.Addr) bool { return offer(node, addr) })
	})
	trouble := "have no address in the range, or one that another node has"
	if vtep.Spec.IsManaged() {
		trouble, waiting = "get no address, as the range is used up", deal(ranges.addresses, waiting, offer)
	}
	if len(waiting) == 0 {
		return Verdict{true, "Allocated", "every node has an address"}
	}
	var names []string
	for _, node := range waiting {
		names = append(names, node.Name)
		// The node wrote it, and would write it again.
		if addr := p.held[node.Name].Addresses[vtep.Name]; addr.IsValid() && !vtep.Spec.IsManaged() {
			p.Plan.Nodes[node.Name].Addresses[vtep.Name], p.disputed[[2]string{node.Name, vtep.Name}] = addr, true
		}
	}
	return refusal("AllocationFailed", "these nodes %s: %s", trouble, some(names))
}
