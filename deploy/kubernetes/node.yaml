# The agent, with the program that writes its config file. It needs Kubernetes 1.31.
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: vtepd-node
  namespace: vtepd
  labels:
    app.kubernetes.io/name: vtepd-node
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: vtepd-node
  updateStrategy:
    type: RollingUpdate
    rollingUpdate:
      # The Linux bridge forwards while a node has no agent, and a node has room for only one.
      maxUnavailable: 10%
      maxSurge: 0
  template:
    metadata:
      labels:
        app.kubernetes.io/name: vtepd-node
    spec:
      hostNetwork: true
      serviceAccountName: vtepd-node
      priorityClassName: system-node-critical
      nodeSelector:
        kubernetes.io/os: linux
      tolerations:
        - operator: Exists
      containers:
        - name: agent
          image: localhost/vtepd
          args: [run, --config=/run/vtepd-k8s/vtepd.yaml, --output=json, --metrics-address=127.0.0.1:9489]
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
            - {name: bpffs, mountPath: /sys/fs/bpf, mountPropagation: Bidirectional}
            - {name: run, mountPath: /run/vtepd}
            - {name: files, mountPath: /run/vtepd-k8s, readOnly: true}
            - {name: ovs, mountPath: /var/run/openvswitch}
      # It starts first, so that the agent finds a file, and goes on running.
      initContainers:
        - name: files
          restartPolicy: Always
          image: localhost/vtepd
          command: [/usr/bin/vtepd-k8s]
          args: [node, --dir=/run/vtepd-k8s, --health-address=127.0.0.1:9490]
          env:
            - name: NODE_NAME
              valueFrom: {fieldRef: {fieldPath: spec.nodeName}}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
          resources:
            requests: {cpu: 10m, memory: 32Mi}
          startupProbe:
            httpGet: {host: 127.0.0.1, port: 9490, path: /healthz}
            periodSeconds: 1
            failureThreshold: 60
          readinessProbe:
            httpGet: {host: 127.0.0.1, port: 9490, path: /readyz}
            periodSeconds: 5
          volumeMounts:
            - {name: files, mountPath: /run/vtepd-k8s}
      volumes:
        - name: bpffs
          hostPath: {path: /sys/fs/bpf, type: Directory}
        - name: run
          hostPath: {path: /run/vtepd, type: DirectoryOrCreate}
        - name: files
          hostPath: {path: /run/vtepd-k8s, type: DirectoryOrCreate}
        - name: ovs
          hostPath: {path: /run/openvswitch, type: DirectoryOrCreate}
