# This chart is linted, rendered and checked against Kubernetes' types in the tests,
# and nodes are started from what it renders. It has not run on a real cluster.

image:
  # Required: where you pushed the image. There is no public one.
  repository: ""
  # Default: the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []
# Any image with sh and its usual commands. It prepares a DaemonSet's data folder,
# and writes containerd's settings.
shellImage: busybox:1.37

# DaemonSet runs a node on every machine. StatefulSet runs `replicas` of them.
kind: DaemonSet
replicas: 3

secret:
  # A Secret of yours, whose key "secret" holds the secret file. Without one the
  # chart makes its own, and keeps it through upgrades. Name one if you deploy what
  # `helm template` prints, as Argo CD does: that would make a new secret each time.
  existingName: ""

# The nodes' config file: the keys of docs/configuration.md, with tables such as
# [[rule]] as lists of maps. The chart itself sets the name, the data folder, the three
# ports, the secret file, discovery and the drain.
config:
  disk: 10GiB
  # What a stopping node can hand over depends on this.
  max-bandwidth: 10MiB/s
  # Narrow this to your pods and machines. With a hostPort, it is all that keeps
  # out the rest of your network.
  allow-client: [10.0.0.0/8, 172.16.0.0/12, 192.168.0.0/16, 100.64.0.0/10, "fc00::/7"]

# The time for clients to finish, and then as much again to hand objects over.
drainSeconds: 120

storage:
  # A DaemonSet's folder on each machine. Default: /var/lib/cobweb-NAMESPACE-NAME.
  hostPath: ""
  # A StatefulSet's volumes. Make them a little larger than config.disk.
  size: 12Gi
  className: ""

# A node lowers its memory tier, and its threads, to fit these limits.
resources:
  requests: {cpu: 100m, memory: 512Mi}
  limits: {memory: 512Mi}

# A node's zone is this label of its pod. Kubernetes copies it from the machine since 1.35.
zoneLabel: topology.kubernetes.io/zone
# Before 1.35, list the values that the label has on your machines. Each zone then gets a
# DaemonSet, or a StatefulSet of `replicas`, of its own, and other machines get no node.
# To give the whole release one zone, set config.zone instead.
zones: []
# Has the Service send a client to a node in its own zone, if there is one, since
# Kubernetes 1.31. Without that most bytes cross zones on their way to the client.
trafficDistribution: PreferClose

clusterDomain: cluster.local
# More places to look for peers, such as another cluster's name for its nodes.
discover: []
# Also serves clients at this port of each machine. 0 is none.
hostPort: 0

containerd:
  # Has each machine's containerd pull through the node on that machine, for as long
  # as its pod runs. It needs a DaemonSet, a hostPort, and each registry in
  # config.repo, as oci=URL. containerd's own config_path must name the folder.
  enabled: false
  configPath: /etc/containerd/certs.d
  registries: []

serviceMonitor:
  # Needs the Prometheus operator.
  enabled: false
  interval: 30s
  labels: {}

podLabels: {}
podAnnotations: {}
priorityClassName: ""
nodeSelector: {}
tolerations: []
affinity: {}
# For files that the config names, such as origin-ca.
extraVolumes: []
extraVolumeMounts: []
