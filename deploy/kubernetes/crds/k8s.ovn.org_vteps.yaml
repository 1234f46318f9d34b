---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  annotations:
    controller-gen.kubebuilder.io/version: v0.23.0
  labels:
    app.kubernetes.io/managed-by: vtepd
  name: vteps.k8s.ovn.org
spec:
  group: k8s.ovn.org
  names:
    kind: VTEP
    listKind: VTEPList
    plural: vteps
    singular: vtep
  scope: Cluster
  versions:
  - additionalPrinterColumns:
    - jsonPath: .status.conditions[?(@.type=="Accepted")].status
      name: Accepted
      type: string
    - jsonPath: .status.conditions[?(@.type=="Accepted")].reason
      name: Reason
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1
    schema:
      openAPIV3Schema:
        description: VTEP gives each node an address for its tunnels.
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
            description: VTEPSpec says where the addresses come from.
            properties:
              cidr:
                description: CIDR is a range of addresses, such as 10.0.0.0/24.
                maxLength: 43
                type: string
                x-kubernetes-validations:
                - message: want a range such as 10.0.0.0/24
                  rule: isCIDR(self)
              cidrs:
                items:
                  description: CIDR is a range of addresses, such as 10.0.0.0/24.
                  maxLength: 43
                  type: string
                  x-kubernetes-validations:
                  - message: want a range such as 10.0.0.0/24
                    rule: isCIDR(self)
                maxItems: 20
                minItems: 1
                type: array
              mode:
                description: |-
                  Mode is managed if the controller allocates the addresses, and unmanaged if the nodes have them
                  already. It is unmanaged by default with cidr, and managed with cidrs.
                enum:
                - managed
                - unmanaged
                - Managed
                - Unmanaged
                type: string
            type: object
            x-kubernetes-validations:
            - message: want either cidr or cidrs
              rule: has(self.cidr) != has(self.cidrs)
            - message: the nodes keep their addresses, so a range can only grow
              rule: '!has(oldSelf.cidr) || has(self.cidr) && cidr(self.cidr).containsCIDR(cidr(oldSelf.cidr))
                || has(self.cidrs) && self.cidrs.exists(n, cidr(n).containsCIDR(cidr(oldSelf.cidr)))'
            - message: the nodes keep their addresses, so a range can only grow
              rule: '!has(oldSelf.cidrs) || oldSelf.cidrs.all(o, has(self.cidr) &&
                cidr(self.cidr).containsCIDR(cidr(o)) || has(self.cidrs) && self.cidrs.exists(n,
                cidr(n).containsCIDR(cidr(o))))'
          status:
            description: Status says whether an object is in effect.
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
            type: object
        required:
        - spec
        type: object
        x-kubernetes-validations:
        - message: the name is part of an annotation, and so has at most 63 characters
          rule: size(self.metadata.name) <= 63
    served: true
    storage: true
    subresources:
      status: {}
