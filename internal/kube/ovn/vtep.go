package ovn

import (
	"strings"

	meta "k8s.io/apimachinery/pkg/apis/meta/v1"
)

// VTEP gives each node an address for its tunnels.
// +kubebuilder:object:root=true
// +kubebuilder:resource:scope=Cluster,path=vteps
// +kubebuilder:subresource:status
// +kubebuilder:metadata:labels="app.kubernetes.io/managed-by=vtepd"
// +kubebuilder:printcolumn:name=Accepted,type=string,JSONPath=`.status.conditions[?(@.type=="Accepted")].status`
// +kubebuilder:printcolumn:name=Reason,type=string,JSONPath=`.status.conditions[?(@.type=="Accepted")].reason`
// +kubebuilder:printcolumn:name=Age,type=date,JSONPath=`.metadata.creationTimestamp`
// +kubebuilder:validation:XValidation:rule="size(self.metadata.name) <= 63",message="the name is part of an annotation, and so has at most 63 characters"
type VTEP struct {
	meta.TypeMeta   `json:",inline"`
	meta.ObjectMeta `json:"metadata,omitempty"`
	Spec            VTEPSpec `json:"spec"`
	// +optional
	Status Status `json:"status,omitzero"`
}

// VTEPSpec says where the addresses come from.
// +kubebuilder:validation:XValidation:rule="has(self.cidr) != has(self.cidrs)",message="want either cidr or cidrs"
// +kubebuilder:validation:XValidation:rule="!has(oldSelf.cidr) || has(self.cidr) && cidr(self.cidr).containsCIDR(cidr(oldSelf.cidr)) || has(self.cidrs) && self.cidrs.exists(n, cidr(n).containsCIDR(cidr(oldSelf.cidr)))",message="the nodes keep their addresses, so a range can only grow"
// +kubebuilder:validation:XValidation:rule="!has(oldSelf.cidrs) || oldSelf.cidrs.all(o, has(self.cidr) && cidr(self.cidr).containsCIDR(cidr(o)) || has(self.cidrs) && self.cidrs.exists(n, cidr(n).containsCIDR(cidr(o))))",message="the nodes keep their addresses, so a range can only grow"
type VTEPSpec struct {
	CIDR CIDR `json:"cidr,omitempty"`
	// +kubebuilder:validation:MinItems=1
	// +kubebuilder:validation:MaxItems=20
	CIDRs []CIDR `json:"cidrs,omitempty"`
	// Mode is managed if the controller allocates the addresses, and unmanaged if the nodes have them
	// already. It is unmanaged by default with cidr, and managed with cidrs.
	// +kubebuilder:validation:Enum=managed;unmanaged;Managed;Unmanaged
	Mode string `json:"mode,omitempty"`
}

// IsManaged reports whether the controller allocates the addresses.
func (s VTEPSpec) IsManaged() bool {
	return strings.EqualFold(s.Mode, "managed") || s.Mode == "" && len(s.CIDRs) > 0
}

// VTEPList is a list.
// +kubebuilder:object:root=true
type VTEPList struct {
	meta.TypeMeta `json:",inline"`
	meta.ListMeta `json:"metadata,omitempty"`
	Items         []VTEP `json:"items"`
}
