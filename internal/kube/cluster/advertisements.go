package cluster

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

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
		var verdict Verdict
		switch err := cmp.Or(errNetworks, errPeerings); {
		case p.LacksFRR:
			verdict = refusal("ConfigurationPending", "frr-k8s is not installed")
		case err != nil:
			verdict = refusal("ConfigurationError", "%v", err)
			p.keepAdvertising(ra)
		case len(networks) == 0:
			verdict = refusal("ConfigurationPending", "it selects no network that is built")
		default:
			verdict = p.unlessFailed(ra, p.advertise(ra, networks, func(string) []peering { return peerings }))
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

// madeFor has, by node, the FRRConfigurations that exist, as sources of their own sessions.
func (p *planner) madeFor(ra *ovn.RouteAdvertisements) map[string][]peering {
	made := map[string][]peering{}
	for i := range p.Objects.FRR {
		if found := &p.Objects.FRR[i]; found.Labels[AdvertisementsLabel] == ra.Name {
			made[found.Annotations[NodeAnnotation]] = []peering{{found, labels.Everything()}}
		}
	}
	return made
}

// keepAdvertising lets a bad edit cut no traffic. Only the networks that go are taken out.
func (p *planner) keepAdvertising(ra *ovn.RouteAdvertisements) {
	made, configured := p.madeFor(ra), VNIs{}
	for _, found := range made {
		configured.Add(found[0].FRRConfiguration)
	}
	if len(p.built) > 0 {
		networks := slices.DeleteFunc(slices.Clone(p.built), func(n *Network) bool { return !configured.HasAnyOf(n.ClusterUserDefinedNetwork) })
		p.advertise(ra, networks, func(node string) []peering { return made[node] })
	}
}

func (p *planner) advertise(ra *ovn.RouteAdvertisements, networks []*Network, peeringsOf func(node string) []peering) Verdict {
	var faulty []string
	var fault error
	// Most nodes have the same.
	vrfTexts := map[uint32]string{}
	earlier, vtep := p.madeFor(ra), p.first.VTEP
	for _, node := range p.nodes {
		// The VTEP's condition names the nodes without one.
		addr := p.Plan.Nodes[node.Name].Addresses[vtep]
		if !addr.IsValid() || p.disputed[[2]string{node.Name, vtep}] {
			continue
		}
		made, err := underlayOf(node, peeringsOf(node.Name), addr, p.vteps[vtep])
		if err != nil {
			faulty, fault = append(faulty, node.Name), cmp.Or(fault, err)
		}
		// A node keeps its sessions through a mistake, but not once they have all been taken away.
		if err != nil && !errors.Is(err, errNoNeighbor) {
			made, err = underlayOf(node, earlier[node.Name], addr, p.vteps[vtep])
		}
		if err != nil {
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
		return refusal("ConfigurationError", "%v, on these nodes: %s", fault, some(faulty))
	}
	return Verdict{true, "Accepted", "every node with a VTEP address has its FRRConfiguration"}
}

// labelOf is a domain name's first part.
func labelOf(name string) string {
	first, _, _ := strings.Cut(name, ".")
	return first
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
