package cluster

import (
	meta "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"

	"github.com/vtepd/vtepd/internal/kube/foreign"
)

// NetworkLabel is on each attachment that is made, with its network's name.
const NetworkLabel = "k8s.ovn.org/user-defined-network"

// selectorOf selects nothing if it is malformed.
func selectorOf(selector *meta.LabelSelector) (labels.Selector, error) {
	parsed, err := meta.LabelSelectorAsSelector(selector)
	if err != nil {
		return labels.Nothing(), err
	}
	return parsed, nil
}

func (p *planner) planAttachments() {
	others := map[[2]string]bool{}
	for i := range p.Objects.Attachments {
		a := &p.Objects.Attachments[i]
		others[[2]string{a.Namespace, a.Name}] = a.Labels[NetworkLabel] == ""
	}
	for _, n := range p.built {
		verdict := p.Plan.Networks[n.Name]
		selector, err := selectorOf(&n.Spec.NamespaceSelector)
		if err != nil {
			verdict.Created = refusal("InvalidSelector", "namespaceSelector: %v", err)
		}
		var blocked []string
		for i := range p.Namespaces {
			namespace := &p.Namespaces[i]
			if namespace.DeletionTimestamp != nil || !selector.Matches(labels.Set(namespace.Labels)) {
				continue
			}
			for _, name := range n.AttachmentNames() {
				if others[[2]string{namespace.Name, name}] {
					blocked = append(blocked, namespace.Name+"/"+name)
					continue
				}
				p.Plan.Attachments = append(p.Plan.Attachments, foreign.NetworkAttachmentDefinition{ObjectMeta: meta.ObjectMeta{
					Name: name, Namespace: namespace.Name, Labels: map[string]string{NetworkLabel: n.Name}, OwnerReferences: ownedBy(n, "ClusterUserDefinedNetwork"),
				}})
			}
		}
		if len(blocked) > 0 {
			verdict.Created = refusal("AttachmentExists", "these NetworkAttachmentDefinitions are not its own, and are left alone: %s", some(blocked))
		}
		verdict.Created = p.unlessFailed(n, verdict.Created)
		p.Plan.Networks[n.Name] = verdict
	}
}

// AttachmentNames begin with the one that allocates addresses. Layer2 also has one for static addresses.
func (n *Network) AttachmentNames() []string {
	if n.MACVRF.VNI == 0 {
		return []string{n.Name}
	}
	return []string{n.Name, n.Name + staticSuffix}
}
