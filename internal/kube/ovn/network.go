package ovn

import meta "k8s.io/apimachinery/pkg/apis/meta/v1"

// ClusterUserDefinedNetwork is a tenant's network, carried over EVPN.
// +kubebuilder:object:root=true
// +kubebuilder:resource:scope=Cluster,shortName=cudn
// +kubebuilder:subresource:status
// +kubebuilder:metadata:labels="app.kubernetes.io/managed-by=vtepd"
// +kubebuilder:printcolumn:name=Topology,type=string,JSONPath=`.spec.network.topology`
// +kubebuilder:printcolumn:name=Created,type=string,JSONPath=`.status.conditions[?(@.type=="NetworkCreated")].status`
// +kubebuilder:printcolumn:name=Reason,type=string,JSONPath=`.status.conditions[?(@.type=="NetworkCreated")].reason`
// +kubebuilder:printcolumn:name=Transport,type=string,JSONPath=`.status.conditions[?(@.type=="TransportAccepted")].reason`
// +kubebuilder:printcolumn:name=Age,type=date,JSONPath=`.metadata.creationTimestamp`
// +kubebuilder:validation:XValidation:rule="size(self.metadata.name) <= 56 && !self.metadata.name.contains('.') && !self.metadata.name.endsWith('-static')",message="want a name of up to 56 characters, with no dot, that does not end in -static"
type ClusterUserDefinedNetwork struct {
	meta.TypeMeta   `json:",inline"`
	meta.ObjectMeta `json:"metadata,omitempty"`
	Spec            NetworkSpec `json:"spec"`
	// +optional
	Status NetworkStatus `json:"status,omitzero"`
}

// NetworkSpec describes a network.
type NetworkSpec struct {
	// NamespaceSelector chooses the namespaces that get its NetworkAttachmentDefinitions.
	NamespaceSelector meta.LabelSelector `json:"namespaceSelector"`
	// +kubebuilder:validation:XValidation:rule="self == oldSelf",message="a network cannot be changed: delete it, and make it anew"
	Network Network `json:"network"`
}

// The topologies.
const (
	Layer2 = "Layer2"
	Layer3 = "Layer3"
)

// Network is one subnet across all nodes, or one for each.
// +kubebuilder:validation:XValidation:rule="has(self.layer2) == (self.topology == 'Layer2') && has(self.layer3) == (self.topology == 'Layer3')",message="want layer2 or layer3, as topology says"
// +kubebuilder:validation:XValidation:rule="has(self.evpn) != has(self.evpnConfiguration)",message="want either evpn or evpnConfiguration"
// +kubebuilder:validation:XValidation:rule="(has(self.evpn) && has(self.evpn.macVRF) || has(self.evpnConfiguration) && has(self.evpnConfiguration.macVRF)) == (self.topology == 'Layer2')",message="Layer2 needs a macVRF, and Layer3 can have none"
// +kubebuilder:validation:XValidation:rule="self.topology != 'Layer3' || has(self.evpn) && has(self.evpn.ipVRF) || has(self.evpnConfiguration) && has(self.evpnConfiguration.ipVRF)",message="Layer3 needs an ipVRF"
type Network struct {
	// +kubebuilder:validation:Enum=Layer2;Layer3
	Topology string        `json:"topology"`
	Layer2   *Layer2Config `json:"layer2,omitempty"`
	Layer3   *Layer3Config `json:"layer3,omitempty"`
	// +kubebuilder:validation:Enum=EVPN
	Transport string `json:"transport"`
	EVPN      *EVPN  `json:"evpn,omitempty"`
	// EVPNConfiguration is another name for evpn.
	EVPNConfiguration *EVPN `json:"evpnConfiguration,omitempty"`
}

// Common is what both topologies have.
type Common struct {
	// +kubebuilder:validation:Enum=Primary
	Role string `json:"role"`
	// MTU is the pods', 1400 by default. All networks need the same.
	// +kubebuilder:validation:Minimum=1280
	// +kubebuilder:validation:Maximum=65000
	MTU int32 `json:"mtu,omitempty"`
}

// Layer2Config is one subnet of each family, across all nodes.
// +kubebuilder:validation:XValidation:rule="size(self.subnets) < 2 || self.subnets[0].contains(':') != self.subnets[1].contains(':')",message="want one subnet, or one of each family"
// +kubebuilder:validation:XValidation:rule="!has(self.reservedSubnets) || self.reservedSubnets.all(r, self.subnets.exists(s, cidr(s).containsCIDR(cidr(r))))",message="reservedSubnets must lie within subnets"
// +kubebuilder:validation:XValidation:rule="!has(self.infrastructureSubnets) || self.infrastructureSubnets.all(r, self.subnets.exists(s, cidr(s).containsCIDR(cidr(r))))",message="infrastructureSubnets must lie within subnets"
// +kubebuilder:validation:XValidation:rule="!has(self.defaultGatewayIPs) || self.defaultGatewayIPs.all(g, self.subnets.exists(s, cidr(s).containsIP(ip(g))))",message="defaultGatewayIPs must lie within subnets"
type Layer2Config struct {
	Common `json:",inline"`
	// +kubebuilder:validation:MinItems=1
	// +kubebuilder:validation:MaxItems=2
	Subnets []CIDR `json:"subnets"`
	// ReservedSubnets are kept for workloads with static addresses.
	// +kubebuilder:validation:MaxItems=25
	ReservedSubnets []CIDR `json:"reservedSubnets,omitempty"`
	// InfrastructureSubnets are kept from the pods, and hold the gateway.
	// +kubebuilder:validation:MaxItems=4
	InfrastructureSubnets []CIDR `json:"infrastructureSubnets,omitempty"`
	// DefaultGatewayIPs are by default the first of infrastructureSubnets, or else of the subnet.
	// +kubebuilder:validation:MaxItems=2
	DefaultGatewayIPs []IP `json:"defaultGatewayIPs,omitempty"`
	// HostSubnet is the length of the block of the IPv4 subnet that each node gives its pods addresses from.
	// +kubebuilder:validation:Minimum=1
	// +kubebuilder:validation:Maximum=32
	HostSubnet int32 `json:"hostSubnet,omitempty"`
}

// Layer3Config gives each node a subnet of each family.
// +kubebuilder:validation:XValidation:rule="size(self.subnets) < 2 || self.subnets[0].cidr.contains(':') != self.subnets[1].cidr.contains(':')",message="want one subnet, or one of each family"
type Layer3Config struct {
	Common `json:",inline"`
	// +kubebuilder:validation:MinItems=1
	// +kubebuilder:validation:MaxItems=2
	Subnets []Layer3Subnet `json:"subnets"`
}

// Layer3Subnet is cut into the nodes' subnets.
type Layer3Subnet struct {
	CIDR CIDR `json:"cidr"`
	// HostSubnet is their length, 24 or 64 by default.
	// +kubebuilder:validation:Minimum=1
	// +kubebuilder:validation:Maximum=126
	HostSubnet int32 `json:"hostSubnet,omitempty"`
}

// EVPN places a network in the fabric.
// +kubebuilder:validation:XValidation:rule="!has(self.macVRF) || !has(self.ipVRF) || self.macVRF.vni != self.ipVRF.vni",message="macVRF and ipVRF need different VNIs"
type EVPN struct {
	// VTEP names an object of that kind. All networks need the same.
	// +kubebuilder:validation:MinLength=1
	// +kubebuilder:validation:MaxLength=63
	VTEP   string `json:"vtep"`
	MACVRF *VRF   `json:"macVRF,omitempty"`
	IPVRF  *VRF   `json:"ipVRF,omitempty"`
}

// VRF is a MAC-VRF or an IP-VRF.
type VRF struct {
	// +kubebuilder:validation:Minimum=1
	// +kubebuilder:validation:Maximum=16777215
	VNI int32 `json:"vni"`
	// RouteTarget is AS:N, ADDRESS:N or *:N. By default it is the node's AS and the VNI.
	// +kubebuilder:validation:MaxLength=21
	// +kubebuilder:validation:Pattern=`^(\*|[0-9]+|[0-9]+(\.[0-9]+){3}):[0-9]+$`
	RouteTarget string `json:"routeTarget,omitempty"`
}

// NetworkStatus has what the controller has allocated.
type NetworkStatus struct {
	Status `json:",inline"`
	// VLANs are absent unless the nodes are to build the network.
	// +optional
	VLANs VLANs `json:"vlans,omitzero"`
}

// VLANs are a network's on each node's bridge.
type VLANs struct {
	MACVRF int32 `json:"macVRF,omitempty"`
	IPVRF  int32 `json:"ipVRF,omitempty"`
}

// ClusterUserDefinedNetworkList is a list.
// +kubebuilder:object:root=true
type ClusterUserDefinedNetworkList struct {
	meta.TypeMeta `json:",inline"`
	meta.ListMeta `json:"metadata,omitempty"`
	Items         []ClusterUserDefinedNetwork `json:"items"`
}
