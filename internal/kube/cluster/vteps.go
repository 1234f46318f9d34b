package cluster

import (
	"errors"
	"fmt"
	"iter"
	"net/netip"
	"slices"
	"strings"

	"go4.org/netipx"
	core "k8s.io/api/core/v1"

	"github.com/vtepd/vtepd/internal/kube/ovn"
)

// ReasonOverlap refuses a VTEP for the sake of an older one.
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

// RangesOf checks a VTEP by itself.
func RangesOf(vtep *ovn.VTEP) (Ranges, error) {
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
	return parsePrefixes("cidrs", vtep.Spec.CIDRs...)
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
	for i := range p.Objects.Networks {
		if evpn := evpnOf(&p.Objects.Networks[i].Spec.Network); evpn != nil {
			p.UsedVTEPs[evpn.VTEP] = true
		}
	}
	var accepted []string
	for _, vtep := range byAge(p.Objects.VTEPs) {
		ranges, err := RangesOf(vtep)
		rival := slices.IndexFunc(accepted, func(name string) bool {
			return slices.ContainsFunc(p.vteps[name], func(other netip.Prefix) bool { return slices.ContainsFunc(ranges, other.Overlaps) })
		})
		switch {
		case vtep.DeletionTimestamp != nil && !p.UsedVTEPs[vtep.Name]:
		case err != nil:
			p.Plan.VTEPs[vtep.Name] = refusal("Invalid", "%v", err)
		case rival >= 0:
			p.Plan.VTEPs[vtep.Name] = refusal(ReasonOverlap, "its range overlaps that of the older VTEP %s", accepted[rival])
		default:
			accepted, p.vteps[vtep.Name] = append(accepted, vtep.Name), ranges
			p.Plan.VTEPs[vtep.Name] = p.giveAddresses(vtep, ranges)
		}
	}
}

func (p *planner) giveAddresses(vtep *ovn.VTEP, ranges Ranges) Verdict {
	holders := map[netip.Addr]string{}
	offer := func(node *core.Node, addr netip.Addr) bool {
		has := p.Plan.Nodes[node.Name].Addresses
		if holder, taken := holders[addr]; !has[vtep.Name].IsValid() && ranges.Contains(addr) && (!taken || holder == node.Name) {
			has[vtep.Name], holders[addr] = addr, node.Name
		}
		return has[vtep.Name].IsValid()
	}
	// A node's own address is no other's to keep.
	for _, node := range slices.Backward(p.nodes) {
		for _, addr := range OwnAddresses(node) {
			holders[addr] = node.Name
		}
	}
	waiting := slices.DeleteFunc(slices.Clone(p.nodes), func(node *core.Node) bool { return offer(node, p.held[node.Name].Addresses[vtep.Name]) })
	trouble := "have no address of their own in the range"
	if vtep.Spec.IsManaged() {
		next, stop := iter.Pull(ranges.addresses)
		defer stop()
		trouble, waiting = "get no address, as the range is used up", slices.DeleteFunc(waiting, func(node *core.Node) bool {
			if slices.ContainsFunc(OwnAddresses(node), func(addr netip.Addr) bool { return offer(node, addr) }) {
				return true
			}
			addr, more := next()
			for more && !offer(node, addr) {
				addr, more = next()
			}
			return more
		})
	}
	if len(waiting) == 0 {
		return Verdict{true, "Allocated", "every node has an address"}
	}
	var names []string
	for _, node := range waiting {
		names = append(names, node.Name)
		// The node wrote it, and would write it again.
		if addr := p.held[node.Name].Addresses[vtep.Name]; addr.IsValid() && !vtep.Spec.IsManaged() {
			p.Plan.Nodes[node.Name].Addresses[vtep.Name] = addr
		}
	}
	return refusal("AllocationFailed", "these nodes %s: %s", trouble, some(names))
}
