// Package ovn has the kinds of k8s.ovn.org/v1 that describe EVPN networks. Where ovn-kubernetes has
// renamed a field of its proposal, both names are here.
//
// +kubebuilder:object:generate=true
// +groupName=k8s.ovn.org
// +versionName=v1
package ovn

import (
	meta "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime/schema"
)

//go:generate go run sigs.k8s.io/controller-tools/cmd/controller-gen@v0.23.0 object crd paths=.;../foreign output:crd:dir=../../../deploy/kubernetes/crds

// GroupVersion is that of all its kinds.
var GroupVersion = schema.GroupVersion{Group: "k8s.ovn.org", Version: "v1"}

// CIDR is a range of addresses, such as 10.0.0.0/24.
// +kubebuilder:validation:MaxLength=43
// +kubebuilder:validation:XValidation:rule="isCIDR(self)",message="want a range such as 10.0.0.0/24"
type CIDR string

// IP is an address.
// +kubebuilder:validation:MaxLength=39
// +kubebuilder:validation:XValidation:rule="isIP(self)",message="want an IP address"
type IP string

// Status says whether an object is in effect.
type Status struct {
	// +listType=map
	// +listMapKey=type
	// +optional
	Conditions []meta.Condition `json:"conditions,omitempty"`
}

// The types of conditions.
const (
	// Accepted is that of a VTEP, and of RouteAdvertisements.
	Accepted = "Accepted"
	// NetworkCreated says that the nodes build a network, and TransportAccepted that FRR announces it.
	NetworkCreated    = "NetworkCreated"
	TransportAccepted = "TransportAccepted"
)
