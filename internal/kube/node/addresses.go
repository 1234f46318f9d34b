package node

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
	apimeta "k8s.io/apimachinery/pkg/api/meta"

	"github.com/vtepd/vtepd/internal/kube/cluster"
	"github.com/vtepd/vtepd/internal/kube/ovn"
)

// findAddresses keeps an address while the host has it, and else takes the lowest in the range.
func findAddresses(holdings *cluster.Holdings, vteps []ovn.VTEP) (changed bool, _ error) {
	for i := range vteps {
		vtep := &vteps[i]
		ranges, errRanges := cluster.RangesOf(vtep)
		accepted := apimeta.FindStatusCondition(vtep.Status.Conditions, ovn.Accepted)
		if errRanges != nil || vtep.Spec.IsManaged() || vtep.DeletionTimestamp != nil || accepted == nil || accepted.Reason == cluster.ReasonOverlap {
			continue
		}
		all, lasting, err := addressesIn(ranges)
		if err != nil {
			return false, err
		}
		switch held, isHeld := holdings.Addresses[vtep.Name]; {
		case slices.Contains(all, held):
		case len(lasting) > 0:
			holdings.Addresses[vtep.Name], changed = slices.MinFunc(lasting, netip.Addr.Compare), true
		case isHeld:
			delete(holdings.Addresses, vtep.Name)
			changed = true
		}
	}
	return changed, nil
}

// addressesIn also lists those that are not likely to move to another host, as keepalived's do.
func addressesIn(ranges cluster.Ranges) (all, lasting []netip.Addr, err error) {
	found, err := netlink.AddrList(nil, netlink.FAMILY_ALL)
	for _, address := range found {
		addr, _ := netip.AddrFromSlice(address.IP)
		if addr = addr.Unmap(); !ranges.Contains(addr) {
			continue
		}
		if all = append(all, addr); address.Flags&unix.IFA_F_SECONDARY == 0 && !strings.HasSuffix(address.Label, "vip") {
			lasting = append(lasting, addr)
		}
	}
	return all, lasting, err
}
