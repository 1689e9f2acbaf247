# docs/cluster.md goes through these.

image:
  # `make image` gives it this name. Push it to your registry, and name that here.
  repository: localhost/lfocp
  # The default is the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

# Any of lfocpd's parameters, such as `policy: refined`. Put quotes around a miss_event.
parameters:
  group_by: unit

# protect, batch, or a weight where 100 is normal. For example:
#   qosPriorities: {guaranteed: 200, besteffort: batch}
qosPriorities: {}

# The namespaces whose pods may choose their own priority, by the annotation lfocp/priority.
# ["*"] allows all.
annotationNamespaces: []
# It has the annotations, and is mounted only if some namespace is allowed.
runtimeSocket: /run/containerd/containerd.sock

# The kubelet's podLogsDir. Only the names in it are read.
podLogsDirectory: /var/log/pods

metrics:
  port: 9757
  # Without the series of single programs, there are no victims for the alerts and the dashboard.
  programs: true

# These two need the Prometheus Operator, which may pick them by their labels.
podMonitor:
  enabled: false
  interval: 30s
  labels: {}
prometheusRule:
  enabled: false
  labels: {}
# A ConfigMap for the sidecar of Grafana's chart.
dashboard:
  enabled: false
  labels:
    grafana_dashboard: "1"

resources:
  # One thread does its rounds, so this limit never holds one up. The memory is for
  # `lfocpctl survey`, which takes 16 MiB for each L3.
  daemon:
    requests: {cpu: 50m, memory: 64Mi}
    limits: {cpu: "1", memory: 1Gi}
  metrics:
    requests: {cpu: 10m, memory: 16Mi}
    limits: {cpu: 500m, memory: 128Mi}

nodeSelector:
  kubernetes.io/os: linux
  kubernetes.io/arch: amd64
tolerations:
  - operator: Exists
affinity: {}
priorityClassName: ""
podAnnotations: {}
maxUnavailable: 10%
