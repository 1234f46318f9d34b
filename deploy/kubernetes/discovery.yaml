# vtepd in discovery mode, for nodes whose EVPN devices another program makes.
apiVersion: v1
kind: Namespace
metadata:
  name: vtepd
  labels:
    pod-security.kubernetes.io/enforce: privileged
---
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: vtepd
  namespace: vtepd
  labels:
    app.kubernetes.io/name: vtepd
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: vtepd
  updateStrategy:
    type: RollingUpdate
    rollingUpdate:
      # The fallback forwards while a node has no agent, and a node has room for only one.
      maxUnavailable: 10%
      maxSurge: 0
  template:
    metadata:
      labels:
        app.kubernetes.io/name: vtepd
    spec:
      hostNetwork: true
      automountServiceAccountToken: false
      priorityClassName: system-node-critical
      nodeSelector:
        kubernetes.io/os: linux
      tolerations:
        - operator: Exists
      containers:
        - name: vtepd
          # Build the Containerfile, and name your image here.
          image: localhost/vtepd
          # For a Prometheus in the cluster, listen on [::]:9489. Anyone who reaches the node can then read the metrics.
          args: [run, --output=json, --metrics-address=127.0.0.1:9489]
          securityContext:
            privileged: true
            readOnlyRootFilesystem: true
          resources:
            # A CPU limit would starve the agent of its lease.
            requests: {cpu: 50m, memory: 128Mi}
          livenessProbe:
            httpGet: {host: 127.0.0.1, port: 9489, path: /healthz}
            initialDelaySeconds: 30
            timeoutSeconds: 6
          readinessProbe:
            httpGet: {host: 127.0.0.1, port: 9489, path: /readyz}
            periodSeconds: 5
            timeoutSeconds: 6
          volumeMounts:
            # If the node has no bpffs yet, the agent mounts it, and the pins must outlast the pod.
            - {name: bpffs, mountPath: /sys/fs/bpf, mountPropagation: Bidirectional}
            - {name: run, mountPath: /run/vtepd}
      volumes:
        - name: bpffs
          hostPath: {path: /sys/fs/bpf, type: Directory}
        - name: run
          hostPath: {path: /run/vtepd, type: DirectoryOrCreate}
