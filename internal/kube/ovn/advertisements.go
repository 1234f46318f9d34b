package ovn

import meta "k8s.io/apimachinery/pkg/apis/meta/v1"

// RouteAdvertisements has FRR announce some networks to the neighbours of some FRRConfigurations.
// +kubebuilder:object:root=true
// +kubebuilder:resource:scope=Cluster,path=routeadvertisements,singular=routeadvertisement,shortName=ra
// +kubebuilder:subresource:status
// +kubebuilder:metadata:labels="app.kubernetes.io/managed-by=vtepd"
// +kubebuilder:printcolumn:name=Accepted,type=string,JSONPath=`.status.conditions[?(@.type=="Accepted")].status`
// +kubebuilder:printcolumn:name=Reason,type=string,JSONPath=`.status.conditions[?(@.type=="Accepted")].reason`
// +kubebuilder:printcolumn:name=Age,type=date,JSONPath=`.metadata.creationTimestamp`
// +kubebuilder:validation:XValidation:rule="size(self.metadata.name) <= 63",message="the name is a label's value, and so has at most 63 characters"
type RouteAdvertisements struct {
	meta.TypeMeta   `json:",inline"`
	meta.ObjectMeta `json:"metadata,omitempty"`
	Spec            AdvertisementsSpec `json:"spec"`
	// +optional
	Status Status `json:"status,omitzero"`
}

// AdvertisementsSpec says what to announce, and to whom.
// +kubebuilder:validation:XValidation:rule="!has(self.nodeSelector) || !has(self.nodeSelector.matchLabels) && !has(self.nodeSelector.matchExpressions)",message="every node announces its pods, so nodeSelector must be empty"
type AdvertisementsSpec struct {
	// TargetVRF is auto, or the name of the one network's VRF.
	// +kubebuilder:validation:MaxLength=15
	TargetVRF string `json:"targetVRF"`
	// +kubebuilder:validation:MinItems=1
	// +kubebuilder:validation:MaxItems=1
	// +kubebuilder:validation:items:Enum=PodNetwork
	Advertisements []string `json:"advertisements"`
	// +optional
	NodeSelector             meta.LabelSelector `json:"nodeSelector"`
	FRRConfigurationSelector meta.LabelSelector `json:"frrConfigurationSelector"`
	// +kubebuilder:validation:MinItems=1
	// +kubebuilder:validation:MaxItems=5
	NetworkSelectors []NetworkSelector `json:"networkSelectors"`
}

// NetworkSelector chooses networks of one kind.
type NetworkSelector struct {
	// +kubebuilder:validation:Enum=ClusterUserDefinedNetworks
	NetworkSelectionType string          `json:"networkSelectionType"`
	ClusterNetworks      ClusterNetworks `json:"clusterUserDefinedNetworkSelector"`
}

// ClusterNetworks chooses them by their labels.
type ClusterNetworks struct {
	NetworkSelector meta.LabelSelector `json:"networkSelector"`
}

// RouteAdvertisementsList is a list.
// +kubebuilder:object:root=true
type RouteAdvertisementsList struct {
	meta.TypeMeta `json:",inline"`
	meta.ListMeta `json:"metadata,omitempty"`
	Items         []RouteAdvertisements `json:"items"`
}
