// Package cluster decides what a cluster's objects call for. It does no I/O, and keeps no state: all
// that it has allocated is in the objects.
//
//	VTEPs -> networks -> the nodes' subnets -> FRRConfigurations, attachments
package cluster

import (
	"cmp"
	"fmt"
	"iter"
	"slices"
	"strings"

	core "k8s.io/api/core/v1"
	meta "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"

	"github.com/vtepd/vtepd/internal/kube/foreign"
	"github.com/vtepd/vtepd/internal/kube/ovn"
)

// Objects are a cluster's. Nothing here changes them.
type Objects struct {
	Nodes          []core.Node
	Namespaces     []core.Namespace
	VTEPs          []ovn.VTEP
	Networks       []ovn.ClusterUserDefinedNetwork
	Advertisements []ovn.RouteAdvertisements
	FRR            []foreign.FRRConfiguration
	Attachments    []foreign.NetworkAttachmentDefinition
	// LacksFRR says that frr-k8s is not installed.
	LacksFRR bool
	Failures Failures
}

// Failures say why the API server has not taken what the last plan had for an object.
type Failures map[types.UID]string

// Plan is what they call for. Its maps are by name.
type Plan struct {
	Nodes          map[string]*Holdings
	VTEPs          map[string]Verdict
	Networks       map[string]NetworkVerdict
	Advertisements map[string]Verdict
	FRR            []foreign.FRRConfiguration
	Attachments    []foreign.NetworkAttachmentDefinition
}

// Verdict is a condition's content.
type Verdict struct {
	OK              bool
	Reason, Message string
}

// NetworkVerdict is a network's status.
type NetworkVerdict struct {
	Created, Transport Verdict
	VLANs              ovn.VLANs
}

func refusal(reason, format string, args ...any) Verdict {
	return Verdict{Reason: reason, Message: fmt.Sprintf(format, args...)}
}

// unlessFailed puts a failed write in the place of an object's verdict.
func (p *planner) unlessFailed(object meta.Object, verdict Verdict) Verdict {
	if why, failed := p.Failures[object.GetUID()]; failed && verdict.OK {
		return refusal("WriteFailed", "%.1000s", why)
	}
	return verdict
}

// some keeps a message short, however many nodes it is about.
func some(names []string) string {
	const listed = 10
	if slices.Sort(names); len(names) > listed {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:listed], ", "), len(names)-listed)
	}
	return strings.Join(names, ", ")
}

// byAge lists the oldest first, as that one wins a dispute over what nobody uses yet.
func byAge[T any, P interface {
	*T
	meta.Object
}](objects []T) []P {
	sorted := make([]P, len(objects))
	for i := range objects {
		sorted[i] = &objects[i]
	}
	slices.SortFunc(sorted, func(a, b P) int {
		return cmp.Or(a.GetCreationTimestamp().Compare(b.GetCreationTimestamp().Time), cmp.Compare(a.GetName(), b.GetName()))
	})
	return sorted
}

// deal offers each node the pool's next items until it takes one, and returns the nodes left without.
func deal[Node, Item any](pool iter.Seq[Item], nodes []Node, offer func(Node, Item) bool) []Node {
	next, stop := iter.Pull(pool)
	defer stop()
	return slices.DeleteFunc(nodes, func(node Node) bool {
		item, more := next()
		for more && !offer(node, item) {
			item, more = next()
		}
		return more
	})
}

// trueFirst orders two conditions.
func trueFirst(a, b bool) int {
	rank := map[bool]int{false: 1}
	return rank[a] - rank[b]
}

func ownedBy(owner meta.Object, kind string) []meta.OwnerReference {
	return []meta.OwnerReference{{APIVersion: ovn.GroupVersion.String(), Kind: kind, Name: owner.GetName(), UID: owner.GetUID(), Controller: new(true)}}
}

type planner struct {
	*Objects
	Plan
	nodes []*core.Node
	// held is what the nodes' annotations say now.
	held map[string]*Holdings
	// vteps are those that networks can use.
	vteps map[string]Ranges
	// disputed has each node and VTEP whose address is another node's.
	disputed map[[2]string]bool
	built    []*Network
	// first is the one whose VTEP and MTU all must have.
	first *Network
}

// Decide gives the same plan again once that has been carried out.
func Decide(objects *Objects) Plan {
	p := &planner{Objects: objects, nodes: byAge(objects.Nodes), held: map[string]*Holdings{}, vteps: map[string]Ranges{}, disputed: map[[2]string]bool{}, Plan: Plan{
		Nodes: map[string]*Holdings{}, VTEPs: map[string]Verdict{}, Networks: map[string]NetworkVerdict{}, Advertisements: map[string]Verdict{},
	}}
	for _, node := range p.nodes {
		p.held[node.Name], p.Plan.Nodes[node.Name] = HoldingsOf(node, objects.VTEPs), newHoldings()
	}
	p.planVTEPs()
	p.planNetworks()
	p.planAdvertisements()
	p.planAttachments()
	return p.Plan
}
