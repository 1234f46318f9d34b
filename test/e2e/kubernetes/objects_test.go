package kubernetes

import "fmt"

func node(name, address string) string {
	return fmt.Sprintf(`{apiVersion: v1, kind: Node, metadata: {name: %s, labels: {kubernetes.io/hostname: %[1]s}}, status: {addresses: [{type: InternalIP, address: %s}]}}`, name, address)
}

func namespace(name string) string {
	return fmt.Sprintf(`{apiVersion: v1, kind: Namespace, metadata: {name: %s, labels: {kubernetes.io/metadata.name: %[1]s}}}`, name)
}

func vtep(name, spec string) string {
	return fmt.Sprintf(`{apiVersion: k8s.ovn.org/v1, kind: VTEP, metadata: {name: %s}, spec: %s}`, name, spec)
}

// network has ovn-kubernetes' spelling, where the example has the proposal's.
func network(name string, layer int, config, vrfs string) string {
	return fmt.Sprintf(`{apiVersion: k8s.ovn.org/v1, kind: ClusterUserDefinedNetwork, metadata: {name: %s, labels: {bgp: enabled}}, spec: {
  namespaceSelector: {matchLabels: {kubernetes.io/metadata.name: %[1]s}},
  network: {topology: Layer%[2]d, layer%[2]d: {role: Primary, %[3]s}, transport: EVPN, evpn: {vtep: evpn-vtep, %[4]s}}}}`, name, layer, config, vrfs)
}

const advertiseAll = `{apiVersion: k8s.ovn.org/v1, kind: RouteAdvertisements, metadata: {name: all}, spec: {
  targetVRF: auto, advertisements: [PodNetwork], frrConfigurationSelector: {matchLabels: {use: evpn}},
  networkSelectors: [{networkSelectionType: ClusterUserDefinedNetworks, clusterUserDefinedNetworkSelector: {networkSelector: {}}}]}}`

func peering(name, spec string) string {
	return fmt.Sprintf(`{apiVersion: frrk8s.metallb.io/v1beta1, kind: FRRConfiguration, metadata: {name: %s, namespace: frr-k8s-system, labels: {use: evpn}}, spec: %s}`, name, spec)
}
