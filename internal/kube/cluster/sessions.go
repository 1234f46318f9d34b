package cluster

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	core "k8s.io/api/core/v1"
	meta "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"

	"github.com/vtepd/vtepd/internal/kube/foreign"
	"github.com/vtepd/vtepd/internal/model"
)

var errNoNeighbor = errors.New("no selected FRRConfiguration has a neighbour in the default VRF")

// underlayOf repeats the node's sessions in the default VRF, and has them carry the VTEPs' addresses.
func underlayOf(node *core.Node, peerings []peering, addr netip.Addr, vteps Ranges) (made foreign.FRRConfiguration, _ error) {
	underlay := foreign.Router{Prefixes: []string{model.HostPrefix(addr).String()}}
	for _, source := range peerings {
		for _, router := range source.Spec.BGP.Routers {
			if router.VRF != "" && router.VRF != "default" || !source.nodes.Matches(labels.Set(node.Labels)) {
				continue
			}
			if underlay.ASN = cmp.Or(underlay.ASN, router.ASN); underlay.ASN != router.ASN {
				return made, errors.New("the selected FRRConfigurations differ in their AS")
			}
			made.Namespace, underlay.ID, underlay.VRF = cmp.Or(made.Namespace, source.Namespace), cmp.Or(underlay.ID, router.ID), router.VRF
			made.Spec.BGP.BFDProfiles = append(made.Spec.BGP.BFDProfiles, source.Spec.BGP.BFDProfiles...)
			if err := addNeighbors(&underlay, router.Neighbors, addr, vteps); err != nil {
				return made, fmt.Errorf("the FRRConfiguration %s: %w", source.Name, err)
			}
		}
	}
	if len(underlay.Neighbors) == 0 || underlay.ASN == 0 {
		return made, errNoNeighbor
	}
	made.Spec.BGP.Routers, made.Spec.BGP.BFDProfiles = []foreign.Router{underlay}, distinct(made.Spec.BGP.BFDProfiles)
	made.Spec.NodeSelector = meta.LabelSelector{MatchLabels: map[string]string{core.LabelHostname: cmp.Or(node.Labels[core.LabelHostname], node.Name)}}
	return made, nil
}

func distinct(profiles []json.RawMessage) []json.RawMessage {
	slices.SortFunc(profiles, slices.Compare)
	return slices.CompactFunc(profiles, slices.Equal)
}

// carries reports whether frr-k8s lets a session have the routes of an address's family.
func carries(neighbor foreign.Neighbor, addr netip.Addr) bool {
	peer, _ := netip.ParseAddr(neighbor.Address)
	return !peer.IsValid() || peer.Is4() == addr.Is4() || string(neighbor.Others["dualStackAddressFamily"]) == "true"
}

func addNeighbors(underlay *foreign.Router, neighbors []foreign.Neighbor, own netip.Addr, vteps Ranges) error {
	const filtered = "filtered"
	for _, neighbor := range neighbors {
		if _, err := peerOf(neighbor); err != nil {
			return err
		}
		neighbor.ToAdvertise.Allowed, neighbor.ToReceive.Allowed = foreign.AllowedOut{Mode: filtered}, foreign.AllowedIn{Mode: filtered}
		if carries(neighbor, own) {
			neighbor.ToAdvertise.Allowed.Prefixes = underlay.Prefixes
		}
		for _, prefix := range vteps {
			if length := uint32(prefix.Addr().BitLen()); carries(neighbor, prefix.Addr()) {
				neighbor.ToReceive.Allowed.Prefixes = append(neighbor.ToReceive.Allowed.Prefixes, foreign.PrefixRange{Prefix: prefix.String(), GE: length, LE: length})
			}
		}
		if !slices.ContainsFunc(underlay.Neighbors, func(n foreign.Neighbor) bool {
			return n.Address == neighbor.Address && n.Interface == neighbor.Interface
		}) {
			underlay.Neighbors = append(underlay.Neighbors, neighbor)
		}
	}
	return nil
}
