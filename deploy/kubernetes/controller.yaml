apiVersion: apps/v1
kind: Deployment
metadata:
  name: vtepd-controller
  namespace: vtepd
  labels:
    app.kubernetes.io/name: vtepd-controller
spec:
  replicas: 2
  selector:
    matchLabels:
      app.kubernetes.io/name: vtepd-controller
  template:
    metadata:
      labels:
        app.kubernetes.io/name: vtepd-controller
    spec:
      serviceAccountName: vtepd-controller
      priorityClassName: system-cluster-critical
      nodeSelector:
        kubernetes.io/os: linux
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: vtepd-controller
      containers:
        - name: controller
          image: localhost/vtepd
          command: [/usr/bin/vtepd-k8s]
          args: [controller, --namespace=vtepd, --frr-namespace=frr-k8s-system, "--health-address=:9490"]
          securityContext:
            runAsNonRoot: true
            runAsUser: 65532
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
          resources:
            requests: {cpu: 50m, memory: 128Mi}
          livenessProbe:
            httpGet: {port: 9490, path: /healthz}
            initialDelaySeconds: 15
          readinessProbe:
            httpGet: {port: 9490, path: /readyz}
