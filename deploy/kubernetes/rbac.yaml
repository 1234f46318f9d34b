apiVersion: v1
kind: Namespace
metadata:
  name: vtepd
  labels:
    pod-security.kubernetes.io/enforce: privileged
---
apiVersion: v1
kind: ServiceAccount
metadata: {name: vtepd-controller, namespace: vtepd}
---
apiVersion: v1
kind: ServiceAccount
metadata: {name: vtepd-node, namespace: vtepd}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata: {name: vtepd-controller}
rules:
  - {apiGroups: [""], resources: [nodes], verbs: [list, watch, patch]}
  - {apiGroups: [""], resources: [namespaces], verbs: [list, watch]}
  - {apiGroups: [k8s.ovn.org], resources: [vteps, clusteruserdefinednetworks, routeadvertisements], verbs: [list, watch, patch]}
  - {apiGroups: [k8s.ovn.org], resources: [vteps/status, clusteruserdefinednetworks/status, routeadvertisements/status], verbs: [patch]}
  - {apiGroups: [k8s.cni.cncf.io], resources: [network-attachment-definitions], verbs: [list, watch, create, patch, delete]}
  - {apiGroups: [events.k8s.io], resources: [events], verbs: [create, patch]}
  - apiGroups: [apiextensions.k8s.io]
    resources: [customresourcedefinitions]
    resourceNames:
      - vteps.k8s.ovn.org
      - clusteruserdefinednetworks.k8s.ovn.org
      - routeadvertisements.k8s.ovn.org
      - userdefinednetworks.k8s.ovn.org
      - frrconfigurations.frrk8s.metallb.io
      - network-attachment-definitions.k8s.cni.cncf.io
    verbs: [get]
---
# For the election.
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: {name: vtepd-controller, namespace: vtepd}
rules:
  - {apiGroups: [coordination.k8s.io], resources: [leases], verbs: [create]}
  - {apiGroups: [coordination.k8s.io], resources: [leases], resourceNames: [vtepd-controller], verbs: [get, update]}
  - {apiGroups: [""], resources: [events], verbs: [create]}
---
# Its namespace, and its binding's, is the controller's --frr-namespace.
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: {name: vtepd-controller, namespace: frr-k8s-system}
rules:
  - {apiGroups: [frrk8s.metallb.io], resources: [frrconfigurations], verbs: [list, watch, create, patch, delete]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata: {name: vtepd-controller, namespace: frr-k8s-system}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: vtepd-controller}
subjects: [{kind: ServiceAccount, name: vtepd-controller, namespace: vtepd}]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata: {name: vtepd-node}
rules:
  # Without unmanaged VTEPs, it needs no patch.
  - {apiGroups: [""], resources: [nodes], verbs: [list, watch, patch]}
  - {apiGroups: [k8s.ovn.org], resources: [vteps, clusteruserdefinednetworks], verbs: [list, watch]}
  - apiGroups: [apiextensions.k8s.io]
    resources: [customresourcedefinitions]
    resourceNames: [vteps.k8s.ovn.org, clusteruserdefinednetworks.k8s.ovn.org, routeadvertisements.k8s.ovn.org, userdefinednetworks.k8s.ovn.org]
    verbs: [get]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata: {name: vtepd-controller}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: vtepd-controller}
subjects: [{kind: ServiceAccount, name: vtepd-controller, namespace: vtepd}]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata: {name: vtepd-controller, namespace: vtepd}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: vtepd-controller}
subjects: [{kind: ServiceAccount, name: vtepd-controller, namespace: vtepd}]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata: {name: vtepd-node}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: vtepd-node}
subjects: [{kind: ServiceAccount, name: vtepd-node, namespace: vtepd}]
