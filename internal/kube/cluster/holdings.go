package cluster

import (
	"encoding/json"
	"maps"
	"net/netip"

	core "k8s.io/api/core/v1"

	"github.com/vtepd/vtepd/internal/kube/ovn"
)

// A node's annotations. Each VTEP's address is also under the prefix and the VTEP's name.
const (
	annotationPrefix  = "k8s.ovn.org/"
	vtepsAnnotation   = annotationPrefix + "vteps"
	subnetsAnnotation = annotationPrefix + "node-subnets"
)

// Holdings are a node's address for each VTEP, and its subnets in each network.
type Holdings struct {
	Addresses map[string]netip.Addr
	Subnets   map[string][]netip.Prefix
}

func newHoldings() *Holdings {
	return &Holdings{map[string]netip.Addr{}, map[string][]netip.Prefix{}}
}

type listedVTEP struct {
	IPs []netip.Addr `json:"ips"`
}

// decode takes a damaged annotation for a missing one, which is then written anew.
func decode[V any](text string) map[string]V {
	rows := map[string]V{}
	if json.Unmarshal([]byte(text), &rows) != nil || rows == nil {
		return map[string]V{}
	}
	return rows
}

// HoldingsOf reads a node's annotations.
func HoldingsOf(node *core.Node, vteps []ovn.VTEP) *Holdings {
	h := &Holdings{map[string]netip.Addr{}, decode[[]netip.Prefix](node.Annotations[subnetsAnnotation])}
	for name, listed := range decode[listedVTEP](node.Annotations[vtepsAnnotation]) {
		if len(listed.IPs) > 0 {
			h.Addresses[name] = listed.IPs[0]
		}
	}
	for i := range vteps {
		if addr, err := netip.ParseAddr(node.Annotations[annotationPrefix+vteps[i].Name]); err == nil {
			h.Addresses[vteps[i].Name] = addr
		}
	}
	return h
}

// Annotate returns a node's annotations with the holdings in them.
func (h *Holdings) Annotate(node *core.Node) map[string]string {
	annotations, listed := map[string]string{}, map[string]listedVTEP{}
	maps.Copy(annotations, node.Annotations)
	for name := range decode[listedVTEP](annotations[vtepsAnnotation]) {
		delete(annotations, annotationPrefix+name)
	}
	for name, addr := range h.Addresses {
		annotations[annotationPrefix+name], listed[name] = addr.String(), listedVTEP{[]netip.Addr{addr}}
	}
	encode(annotations, vtepsAnnotation, listed)
	encode(annotations, subnetsAnnotation, h.Subnets)
	return annotations
}

func encode[V any](annotations map[string]string, key string, rows map[string]V) {
	// Addresses always have a text.
	text, _ := json.Marshal(rows)
	if annotations[key] = string(text); len(rows) == 0 {
		delete(annotations, key)
	}
}
