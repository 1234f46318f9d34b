package cluster

import (
	"cmp"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	core "k8s.io/api/core/v1"
	meta "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"

	"github.com/vtepd/vtepd/internal/kube/foreign"
	"github.com/vtepd/vtepd/internal/kube/ovn"
)

const (
	// AdvertisementsLabel is on each FRRConfiguration that is made, with its RouteAdvertisements' name.
	AdvertisementsLabel = "k8s.ovn.org/route-advertisements"
	// NodeAnnotation names its node.
	NodeAnnotation = "k8s.ovn.org/node"

	rawPriority = 10
)

// peering is an FRRConfiguration that has the neighbours.
type peering struct {
	*foreign.FRRConfiguration
	nodes labels.Selector
}

func (p *planner) planAdvertisements() {
	for _, ra := range byAge(p.Objects.Advertisements) {
		if ra.DeletionTimestamp != nil {
			continue
		}
		networks, errNetworks := p.selectNetworks(&ra.Spec)
		peerings, errPeerings := p.selectPeerings(&ra.Spec)
		verdict := refusal("ConfigurationError", "%v", cmp.Or(errNetworks, errPeerings))
		switch {
		case errNetworks != nil || errPeerings != nil:
		case len(networks) == 0:
			verdict = refusal("ConfigurationPending", "it selects no network that is built")
		default:
			verdict = p.advertise(ra, networks, peerings)
		}
		p.Plan.Advertisements[ra.Name] = verdict
		for _, n := range networks {
			status := p.Plan.Networks[n.Name]
			if verdict.OK {
				status.Transport = Verdict{true, "EVPNTransportAccepted", "FRR announces it"}
			} else if !status.Transport.OK {
				status.Transport = refusal("EVPNRouteAdvertisementsNotAccepted", "the RouteAdvertisements %s: %s", ra.Name, verdict.Message)
			}
			p.Plan.Networks[n.Name] = status
		}
	}
}

func (p *planner) selectNetworks(spec *ovn.AdvertisementsSpec) (networks []*Network, err error) {
	var selectors []labels.Selector
	for i := range spec.NetworkSelectors {
		selector, errSelector := selectorOf(&spec.NetworkSelectors[i].ClusterNetworks.NetworkSelector)
		if spec.NetworkSelectors[i].NetworkSelectionType != "ClusterUserDefinedNetworks" {
			selector, errSelector = labels.Nothing(), errors.New("networkSelectionType: want ClusterUserDefinedNetworks")
		}
		selectors, err = append(selectors, selector), cmp.Or(err, errSelector)
	}
	for _, n := range p.built {
		if !slices.ContainsFunc(selectors, func(s labels.Selector) bool { return s.Matches(labels.Set(n.Labels)) }) {
			continue
		}
		if networks = append(networks, n); spec.TargetVRF != "auto" && spec.TargetVRF != n.VRFName() {
			err = cmp.Or(err, errors.New("targetVRF: want auto, as each network is announced from its own VRF"))
		}
	}
	if !slices.Equal(spec.Advertisements, []string{"PodNetwork"}) || len(spec.NodeSelector.MatchLabels)+len(spec.NodeSelector.MatchExpressions) > 0 {
		err = cmp.Or(err, errors.New("want the advertisement PodNetwork alone, and an empty nodeSelector"))
	}
	return networks, err
}

func (p *planner) selectPeerings(spec *ovn.AdvertisementsSpec) (peerings []peering, _ error) {
	selector, err := selectorOf(&spec.FRRConfigurationSelector)
	if err != nil {
		return nil, fmt.Errorf("frrConfigurationSelector: %w", err)
	}
	for _, source := range byAge(p.Objects.FRR) {
		if source.Labels[AdvertisementsLabel] == "" && selector.Matches(labels.Set(source.Labels)) {
			// frr-k8s reports a malformed one.
			nodes, _ := selectorOf(&source.Spec.NodeSelector)
			peerings = append(peerings, peering{source, nodes})
		}
	}
	return peerings, nil
}

func (p *planner) advertise(ra *ovn.RouteAdvertisements, networks []*Network, peerings []peering) Verdict {
	var faulty []string
	var fault error
	// Most nodes have the same.
	vrfTexts := map[uint32]string{}
	for _, node := range p.nodes {
		// The VTEP's condition names the nodes without one.
		addr := p.Plan.Nodes[node.Name].Addresses[p.first.VTEP]
		if !addr.IsValid() {
			continue
		}
		made, err := underlayOf(node, peerings, addr, p.vteps[p.first.VTEP])
		if err != nil {
			faulty, fault = append(faulty, node.Name), cmp.Or(fault, err)
			continue
		}
		underlay := made.Spec.BGP.Routers[0]
		if vrfTexts[underlay.ASN] == "" {
			vrfTexts[underlay.ASN] = vrfText(underlay.ASN, networks)
		}
		made.Spec.Raw = foreign.Raw{Priority: rawPriority, Config: underlayText(underlay, addr) + vrfTexts[underlay.ASN] + subnetsText(underlay, addr, networks, p.Plan.Nodes[node.Name])}
		// The hash keeps a-b on c apart from a on b-c.
		made.Name = fmt.Sprintf("%.100s-%.4x", ra.Name+"-"+labelOf(node.Name), sha256.Sum256([]byte(ra.Name+"/"+node.Name)))
		made.Labels, made.Annotations = map[string]string{AdvertisementsLabel: ra.Name}, map[string]string{NodeAnnotation: node.Name}
		made.OwnerReferences = ownedBy(ra, "RouteAdvertisements")
		p.Plan.FRR = append(p.Plan.FRR, made)
	}
	if fault != nil {
		return refusal("ConfigurationError", "%v, on these nodes, while the others work: %s", fault, some(faulty))
	}
	return Verdict{true, "Accepted", "every node with a VTEP address has its FRRConfiguration"}
}

// labelOf is a domain name's first part.
func labelOf(name string) string {
	first, _, _ := strings.Cut(name, ".")
	return first
}

// underlayOf repeats the node's sessions in the default VRF, and has them carry the VTEPs' addresses.
func underlayOf(node *core.Node, peerings []peering, addr netip.Addr, vteps Ranges) (made foreign.FRRConfiguration, _ error) {
	underlay := foreign.Router{Prefixes: []string{netip.PrefixFrom(addr, addr.BitLen()).String()}}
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
			if err := addNeighbors(&underlay, router.Neighbors, vteps); err != nil {
				return made, fmt.Errorf("the FRRConfiguration %s: %w", source.Name, err)
			}
		}
	}
	if len(underlay.Neighbors) == 0 || underlay.ASN == 0 {
		return made, errors.New("no selected FRRConfiguration has a neighbour in the default VRF")
	}
	made.Spec.BGP.Routers, made.Spec.BGP.BFDProfiles = []foreign.Router{underlay}, distinct(made.Spec.BGP.BFDProfiles)
	made.Spec.NodeSelector = meta.LabelSelector{MatchLabels: map[string]string{core.LabelHostname: cmp.Or(node.Labels[core.LabelHostname], node.Name)}}
	return made, nil
}

func distinct(profiles []json.RawMessage) []json.RawMessage {
	slices.SortFunc(profiles, slices.Compare)
	return slices.CompactFunc(profiles, slices.Equal)
}

func addNeighbors(underlay *foreign.Router, neighbors []foreign.Neighbor, vteps Ranges) error {
	const filtered = "filtered"
	for _, neighbor := range neighbors {
		if _, err := peerOf(neighbor); err != nil {
			return err
		}
		neighbor.ToAdvertise.Allowed = foreign.AllowedOut{Mode: filtered, Prefixes: underlay.Prefixes}
		neighbor.ToReceive.Allowed = foreign.AllowedIn{Mode: filtered}
		for _, prefix := range vteps {
			length := uint32(prefix.Addr().BitLen())
			neighbor.ToReceive.Allowed.Prefixes = append(neighbor.ToReceive.Allowed.Prefixes, foreign.PrefixRange{Prefix: prefix.String(), GE: length, LE: length})
		}
		if !slices.ContainsFunc(underlay.Neighbors, func(n foreign.Neighbor) bool {
			return n.Address == neighbor.Address && n.Interface == neighbor.Interface
		}) {
			underlay.Neighbors = append(underlay.Neighbors, neighbor)
		}
	}
	return nil
}

// Routed lists the subnets that a node is the gateway of.
func (n *Network) Routed(holdings *Holdings) (prefixes []netip.Prefix) {
	if n.MACVRF.VNI == 0 {
		return holdings.Subnets[n.Name]
	}
	for _, subnet := range n.Subnets {
		prefixes = append(prefixes, subnet.Prefix)
	}
	return prefixes
}
