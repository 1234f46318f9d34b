# EVPN networks from Kubernetes objects. Beside ovn-kubernetes, apply discovery.yaml alone instead.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - crds/k8s.ovn.org_clusteruserdefinednetworks.yaml
  - crds/k8s.ovn.org_routeadvertisements.yaml
  - crds/k8s.ovn.org_vteps.yaml
  - rbac.yaml
  - controller.yaml
  - node.yaml
images:
  # Build the Containerfile, and name your image here.
  - {name: localhost/vtepd, newName: localhost/vtepd, newTag: latest}
