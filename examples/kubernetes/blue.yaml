# The pods of the namespace blue share one subnet across all nodes, and are routed in an IP-VRF.
apiVersion: k8s.ovn.org/v1
kind: VTEP
metadata: {name: evpn-vtep}
spec: {cidr: 100.64.0.0/24, mode: managed}
---
apiVersion: k8s.ovn.org/v1
kind: ClusterUserDefinedNetwork
metadata: {name: blue, labels: {bgp: enabled}}
spec:
  namespaceSelector: {matchLabels: {kubernetes.io/metadata.name: blue}}
  network:
    topology: Layer2
    layer2: {role: Primary, subnets: [10.0.10.0/24]}
    transport: EVPN
    evpnConfiguration:
      vtep: evpn-vtep
      macVRF: {vni: 100, routeTarget: "65000:100"}
      ipVRF: {vni: 101}
---
apiVersion: k8s.ovn.org/v1
kind: RouteAdvertisements
metadata: {name: blue}
spec:
  targetVRF: auto
  advertisements: [PodNetwork]
  nodeSelector: {}
  frrConfigurationSelector: {matchLabels: {use: evpn}}
  networkSelectors:
    - networkSelectionType: ClusterUserDefinedNetworks
      clusterUserDefinedNetworkSelector: {networkSelector: {matchLabels: {bgp: enabled}}}
---
# The nodes' sessions with the fabric.
apiVersion: frrk8s.metallb.io/v1beta1
kind: FRRConfiguration
metadata: {name: fabric, namespace: frr-k8s-system, labels: {use: evpn}}
spec:
  bgp:
    routers:
      - asn: 65000
        neighbors: [{address: 192.0.2.254, asn: 65001}]
---
# Only for `vtepd-k8s render`: a cluster has its own.
apiVersion: v1
kind: Node
metadata: {name: node-1, labels: {kubernetes.io/hostname: node-1}}
status: {addresses: [{type: InternalIP, address: 192.0.2.1}]}
