---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    controller-gen.kubebuilder.io/version: v0.23.0
  labels:
    app.kubernetes.io/managed-by: vtepd
  name: clusteruserdefinednetworks.k8s.ovn.org
spec:
  group: k8s.ovn.org
  names:
    kind: ClusterUserDefinedNetwork
    listKind: ClusterUserDefinedNetworkList
    plural: clusteruserdefinednetworks
    shortNames:
    - cudn
    singular: clusteruserdefinednetwork
  scope: Cluster
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.network.topology
      name: Topology
      type: string
    - jsonPath: .status.conditions[?(@.type=="NetworkCreated")].status
      name: Created
      type: string
    - jsonPath: .status.conditions[?(@.type=="NetworkCreated")].reason
      name: Reason
      type: string
    - jsonPath: .status.conditions[?(@.type=="TransportAccepted")].reason
      name: Transport
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1
    schema:
      openAPIV3Schema:
        description: ClusterUserDefinedNetwork is a tenant's network, carried over
          EVPN.
        properties:
          apiVersion:
            description: |-
              APIVersion defines the versioned schema of this representation of an object.
              Servers should convert recognized schemas to the latest internal value, and
              may reject unrecognized values.
              More info: https://git.k8s.io/community/contributors/devel/sig-architecture/api-conventions.md#resources
            type: string
          kind:
            description: |-
              Kind is a string value representing the REST resource this object represents.
              Servers may infer this from the endpoint the client submits requests to.
              Cannot be updated.
              In CamelCase.
              More info: https://git.k8s.io/community/contributors/devel/sig-architecture/api-conventions.md#types-kinds
            type: string
          metadata:
            type: object
          spec:
            description: NetworkSpec describes a network.
            properties:
              namespaceSelector:
                description: NamespaceSelector chooses the namespaces that get its
                  NetworkAttachmentDefinitions.
                properties:
                  matchExpressions:
                    description: matchExpressions is a list of label selector requirements.
                      The requirements are ANDed.
                    items:
                      description: |-
                        A label selector requirement is a selector that contains values, a key, and an operator that
                        relates the key and values.
                      properties:
                        key:
                          description: key is the label key that the selector applies
                            to.
                          type: string
                        operator:
                          description: |-
                            operator represents a key's relationship to a set of values.
                            Valid operators are In, NotIn, Exists and DoesNotExist.
                          type: string
                        values:
                          description: |-
                            values is an array of string values. If the operator is In or NotIn,
                            the values array must be non-empty. If the operator is Exists or DoesNotExist,
                            the values array must be empty. This array is replaced during a strategic
                            merge patch.
                          items:
                            type: string
                          type: array
                          x-kubernetes-list-type: atomic
                      required:
                      - key
                      - operator
                      type: object
                    type: array
                    x-kubernetes-list-type: atomic
                  matchLabels:
                    additionalProperties:
                      type: string
                    description: |-
                      matchLabels is a map of {key,value} pairs. A single {key,value} in the matchLabels
                      map is equivalent to an element of matchExpressions, whose key field is "key", the
                      operator is "In", and the values array contains only "value". The requirements are ANDed.
                    type: object
                type: object
                x-kubernetes-map-type: atomic
              network:
                description: Network is one subnet across all nodes, or one for each.
                properties:
                  evpn:
                    description: EVPN places a network in the fabric.
                    properties:
                      ipVRF:
                        description: VRF is a MAC-VRF or an IP-VRF.
                        properties:
                          routeTarget:
                            description: RouteTarget is AS:N, ADDRESS:N or *:N. By
                              default it is the node's AS and the VNI.
                            maxLength: 21
                            pattern: ^(\*|[0-9]+|[0-9]+(\.[0-9]+){3}):[0-9]+$
                            type: string
                          vni:
                            format: int32
                            maximum: 16777215
                            minimum: 1
                            type: integer
                        required:
                        - vni
                        type: object
                      macVRF:
                        description: VRF is a MAC-VRF or an IP-VRF.
                        properties:
                          routeTarget:
                            description: RouteTarget is AS:N, ADDRESS:N or *:N. By
                              default it is the node's AS and the VNI.
                            maxLength: 21
                            pattern: ^(\*|[0-9]+|[0-9]+(\.[0-9]+){3}):[0-9]+$
                            type: string
                          vni:
                            format: int32
                            maximum: 16777215
                            minimum: 1
                            type: integer
                        required:
                        - vni
                        type: object
                      vtep:
                        description: VTEP names an object of that kind. All networks
                          need the same.
                        maxLength: 63
                        minLength: 1
                        type: string
                    required:
                    - vtep
                    type: object
                    x-kubernetes-validations:
                    - message: macVRF and ipVRF need different VNIs
                      rule: '!has(self.macVRF) || !has(self.ipVRF) || self.macVRF.vni
                        != self.ipVRF.vni'
                  evpnConfiguration:
                    description: EVPNConfiguration is another name for evpn.
                    properties:
                      ipVRF:
                        description: VRF is a MAC-VRF or an IP-VRF.
                        properties:
                          routeTarget:
                            description: RouteTarget is AS:N, ADDRESS:N or *:N. By
                              default it is the node's AS and the VNI.
                            maxLength: 21
                            pattern: ^(\*|[0-9]+|[0-9]+(\.[0-9]+){3}):[0-9]+$
                            type: string
                          vni:
                            format: int32
                            maximum: 16777215
                            minimum: 1
                            type: integer
                        required:
                        - vni
                        type: object
                      macVRF:
                        description: VRF is a MAC-VRF or an IP-VRF.
                        properties:
                          routeTarget:
                            description: RouteTarget is AS:N, ADDRESS:N or *:N. By
                              default it is the node's AS and the VNI.
                            maxLength: 21
                            pattern: ^(\*|[0-9]+|[0-9]+(\.[0-9]+){3}):[0-9]+$
                            type: string
                          vni:
                            format: int32
                            maximum: 16777215
                            minimum: 1
                            type: integer
                        required:
                        - vni
                        type: object
                      vtep:
                        description: VTEP names an object of that kind. All networks
                          need the same.
                        maxLength: 63
                        minLength: 1
                        type: string
                    required:
                    - vtep
                    type: object
                    x-kubernetes-validations:
                    - message: macVRF and ipVRF need different VNIs
                      rule: '!has(self.macVRF) || !has(self.ipVRF) || self.macVRF.vni
                        != self.ipVRF.vni'
                  layer2:
                    description: Layer2Config is one subnet of each family, across
                      all nodes.
                    properties:
                      defaultGatewayIPs:
                        description: DefaultGatewayIPs are by default the first of
                          infrastructureSubnets, or else of the subnet.
                        items:
                          description: IP is an address.
                          maxLength: 39
                          type: string
                          x-kubernetes-validations:
                          - message: want an IP address
                            rule: isIP(self)
                        maxItems: 2
                        type: array
                      hostSubnet:
                        description: HostSubnet is the length of the block of the
                          IPv4 subnet that each node gives its pods addresses from.
                        format: int32
                        maximum: 32
                        minimum: 1
                        type: integer
                      infrastructureSubnets:
                        description: InfrastructureSubnets are kept from the pods,
                          and hold the gateway.
                        items:
                          description: CIDR is a range of addresses, such as 10.0.0.0/24.
                          maxLength: 43
                          type: string
                          x-kubernetes-validations:
                          - message: want a range such as 10.0.0.0/24
                            rule: isCIDR(self)
                        maxItems: 4
                        type: array
                      mtu:
                        description: MTU is the pods', 1400 by default. All networks
                          need the same.
                        format: int32
                        maximum: 65000
                        minimum: 1280
                        type: integer
                      reservedSubnets:
                        description: ReservedSubnets are kept for workloads with static
                          addresses.
                        items:
                          description: CIDR is a range of addresses, such as 10.0.0.0/24.
                          maxLength: 43
                          type: string
                          x-kubernetes-validations:
                          - message: want a range such as 10.0.0.0/24
                            rule: isCIDR(self)
                        maxItems: 25
                        type: array
                      role:
                        enum:
                        - Primary
                        type: string
                      subnets:
                        items:
                          description: CIDR is a range of addresses, such as 10.0.0.0/24.
                          maxLength: 43
                          type: string
                          x-kubernetes-validations:
                          - message: want a range such as 10.0.0.0/24
                            rule: isCIDR(self)
                        maxItems: 2
                        minItems: 1
                        type: array
                    required:
                    - role
                    - subnets
                    type: object
                    x-kubernetes-validations:
                    - message: want one subnet, or one of each family
                      rule: size(self.subnets) < 2 || self.subnets[0].contains(':')
                        != self.subnets[1].contains(':')
                    - message: reservedSubnets must lie within subnets
                      rule: '!has(self.reservedSubnets) || self.reservedSubnets.all(r,
                        self.subnets.exists(s, cidr(s).containsCIDR(cidr(r))))'
                    - message: infrastructureSubnets must lie within subnets
                      rule: '!has(self.infrastructureSubnets) || self.infrastructureSubnets.all(r,
                        self.subnets.exists(s, cidr(s).containsCIDR(cidr(r))))'
                    - message: defaultGatewayIPs must lie within subnets
                      rule: '!has(self.defaultGatewayIPs) || self.defaultGatewayIPs.all(g,
                        self.subnets.exists(s, cidr(s).containsIP(ip(g))))'
                  layer3:
                    description: Layer3Config gives each node a subnet of each family.
                    properties:
                      mtu:
                        description: MTU is the pods', 1400 by default. All networks
                          need the same.
                        format: int32
                        maximum: 65000
                        minimum: 1280
                        type: integer
                      role:
                        enum:
                        - Primary
                        type: string
                      subnets:
                        items:
                          description: Layer3Subnet is cut into the nodes' subnets.
                          properties:
                            cidr:
                              description: CIDR is a range of addresses, such as 10.0.0.0/24.
                              maxLength: 43
                              type: string
                              x-kubernetes-validations:
                              - message: want a range such as 10.0.0.0/24
                                rule: isCIDR(self)
                            hostSubnet:
                              description: HostSubnet is their length, 24 or 64 by
                                default.
                              format: int32
                              maximum: 126
                              minimum: 1
                              type: integer
                          required:
                          - cidr
                          type: object
                        maxItems: 2
                        minItems: 1
                        type: array
                    required:
                    - role
                    - subnets
                    type: object
                    x-kubernetes-validations:
                    - message: want one subnet, or one of each family
                      rule: size(self.subnets) < 2 || self.subnets[0].cidr.contains(':')
                        != self.subnets[1].cidr.contains(':')
                  topology:
                    enum:
                    - Layer2
                    - Layer3
                    type: string
                  transport:
                    enum:
                    - EVPN
                    type: string
                required:
                - topology
                - transport
                type: object
                x-kubernetes-validations:
                - message: 'a network cannot be changed: delete it, and make it anew'
                  rule: self == oldSelf
                - message: want layer2 or layer3, as topology says
                  rule: has(self.layer2) == (self.topology == 'Layer2') && has(self.layer3)
                    == (self.topology == 'Layer3')
                - message: want either evpn or evpnConfiguration
                  rule: has(self.evpn) != has(self.evpnConfiguration)
                - message: Layer2 needs a macVRF, and Layer3 can have none
                  rule: (has(self.evpn) && has(self.evpn.macVRF) || has(self.evpnConfiguration)
                    && has(self.evpnConfiguration.macVRF)) == (self.topology == 'Layer2')
                - message: Layer3 needs an ipVRF
                  rule: self.topology != 'Layer3' || has(self.evpn) && has(self.evpn.ipVRF)
                    || has(self.evpnConfiguration) && has(self.evpnConfiguration.ipVRF)
            required:
            - namespaceSelector
            - network
            type: object
          status:
            description: NetworkStatus has what the controller has allocated.
            properties:
              conditions:
                items:
                  description: Condition contains details for one aspect of the current
                    state of this API Resource.
                  properties:
                    lastTransitionTime:
                      description: |-
                        lastTransitionTime is the last time the condition transitioned from one status to another.
                        This should be when the underlying condition changed.  If that is not known, then using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: |-
                        message is a human readable message indicating details about the transition.
                        This may be an empty string.
                      maxLength: 32768
                      type: string
                    observedGeneration:
                      description: |-
                        observedGeneration represents the .metadata.generation that the condition was set based upon.
                        For instance, if .metadata.generation is currently 12, but the .status.conditions[x].observedGeneration is 9, the condition is out of date
                        with respect to the current state of the instance.
                      format: int64
                      minimum: 0
                      type: integer
                    reason:
                      description: |-
                        reason contains a programmatic identifier indicating the reason for the condition's last transition.
                        Producers of specific condition types may define expected values and meanings for this field,
                        and whether the values are considered a guaranteed API.
                        The value should be a CamelCase string.
                        This field may not be empty.
                      maxLength: 1024
                      minLength: 1
                      pattern: ^[A-Za-z]([A-Za-z0-9_,:]*[A-Za-z0-9_])?$
                      type: string
                    status:
                      description: status of the condition, one of True, False, Unknown.
                      enum:
                      - "True"
                      - "False"
                      - Unknown
                      type: string
                    type:
                      description: type of condition in CamelCase or in foo.example.com/CamelCase.
                      maxLength: 316
                      pattern: ^([a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*/)?(([A-Za-z0-9][-A-Za-z0-9_.]*)?[A-Za-z0-9])$
                      type: string
                  required:
                  - lastTransitionTime
                  - message
                  - reason
                  - status
                  - type
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              vlans:
                description: VLANs are absent unless the nodes are to build the network.
                properties:
                  ipVRF:
                    format: int32
                    type: integer
                  macVRF:
                    format: int32
                    type: integer
                type: object
            type: object
        required:
        - spec
        type: object
        x-kubernetes-validations:
        - message: want a name of up to 56 characters, with no dot, that does not
            end in -static
          rule: size(self.metadata.name) <= 56 && !self.metadata.name.contains('.')
            && !self.metadata.name.endsWith('-static')
    served: true
    storage: true
    subresources:
      status: {}
