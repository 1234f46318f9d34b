// Package foreign has as much of frr-k8s's and Multus's kinds as vtepd-k8s reads and writes.
//
// +kubebuilder:object:generate=true
// +kubebuilder:skip
package foreign

import (
	meta "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime/schema"
)

// The kinds' groups.
var (
	FRRGroupVersion = schema.GroupVersion{Group: "frrk8s.metallb.io", Version: "v1beta1"}
	CNIGroupVersion = schema.GroupVersion{Group: "k8s.cni.cncf.io", Version: "v1"}
)

// NetworkAttachmentDefinition is how a pod names a network.
// +kubebuilder:object:root=true
type NetworkAttachmentDefinition struct {
	meta.TypeMeta   `json:",inline"`
	meta.ObjectMeta `json:"metadata,omitempty"`
	Spec            AttachmentSpec `json:"spec,omitzero"`
}

// AttachmentSpec stays empty, so that Multus looks on each node for the file with the attachment's name.
type AttachmentSpec struct {
	Config string `json:"config,omitempty"`
}

// NetworkAttachmentDefinitionList is a list.
// +kubebuilder:object:root=true
type NetworkAttachmentDefinitionList struct {
	meta.TypeMeta `json:",inline"`
	meta.ListMeta `json:"metadata,omitempty"`
	Items         []NetworkAttachmentDefinition `json:"items"`
}
