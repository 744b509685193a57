# Required: image.repository, etcd.endpoints, store.url, and auth.existingSecret (or auth.allowAnonymous).

replicas: 3

image:
  # No image is published. Push the one that scripts/release builds to a registry of yours.
  repository: ""
  # The chart's appVersion by default. A digest (sha256:...) wins over a tag.
  tag: ""
  digest: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

# The log. Turn on auto-compaction in this etcd, or it fills its quota and refuses writes.
etcd:
  # Such as [http://etcd:2379].
  endpoints: []
  # Releases that share an etcd and a prefix form one replica set, so they must have the same store.
  prefix: /sinter
  # For https:// endpoints. Renewed files take effect without a restart.
  tls:
    existingSecret: ""
    # The authority that signs etcd's certificates. Leave it empty for a public one.
    caKey: ca.crt
    # Present the Secret's tls.crt and tls.key to etcd.
    clientCertificate: true
  user: ""
  # A Secret with the user's password.
  existingSecret: ""
  passwordKey: password

store:
  # s3://BUCKET/PREFIX
  url: ""
  # The URL of a store other than Amazon's, such as MinIO.
  endpoint: ""
  region: ""
  # aws or minio
  driver: aws
  # A Secret with an access key. Leave it empty for workload identity (see serviceAccount).
  existingSecret: ""
  accessKeyIdKey: AWS_ACCESS_KEY_ID
  secretAccessKeyKey: AWS_SECRET_ACCESS_KEY

auth:
  # A Secret with the token that clients and peers send.
  existingSecret: ""
  tokenKey: token
  # A Secret with a second token, which may read and change nothing. Prometheus then gets this one.
  readOnly:
    existingSecret: ""
    tokenKey: token
  # With no token, anyone who can reach a pod can read and drop every table.
  allowAnonymous: false

# Serves TLS with a Secret's tls.crt and tls.key. Renewed files take effect without a restart. The certificate needs
# the names FULLNAME.NAMESPACE.svc for clients and Prometheus, and *.FULLNAME-headless.NAMESPACE.svc for peers.
tls:
  existingSecret: ""
  # The authority that signed it. Leave it empty for a public one.
  caKey: ca.crt

serviceAccount:
  create: true
  # The release's full name by default. With create: false, the namespace's default account.
  name: ""
  # For workload identity, such as eks.amazonaws.com/role-arn.
  annotations: {}

# limits.memory is also the replica's --memory-limit.
resources:
  requests:
    cpu: "1"
    memory: 2Gi
  limits:
    memory: 2Gi

# Holds materialized parts and request bodies. Losing it loses merge work, never rows.
scratch:
  # In Mi, Gi or Ti.
  size: 20Gi
  # The replica uploads early once materialized parts take this share (--disk-limit). The rest is for running
  # merges and request bodies.
  partsPercent: 50
  # A claim for each pod in place of an emptyDir. Kubernetes lets no upgrade change a StatefulSet's claims.
  claim:
    enabled: false
    storageClassName: ""

# The pod's grace period is the sum of these two and 25 seconds for the last requests and traces.
shutdown:
  # The wait before SIGTERM, in which Services stop sending to the pod. It takes effect from Kubernetes 1.30 on.
  delaySeconds: 5
  # How long the replica may spend uploading what it holds (--drain-timeout). 0 leaves that to its peers.
  drainSeconds: 120

disruptionBudget:
  enabled: true
  maxUnavailable: 1

service:
  type: ClusterIP
  port: 8470
  annotations: {}

log:
  # text or json
  format: json
  # debug, info, warn or error
  level: info

otel:
  # An OTLP receiver, such as http://collector:4318. Without one nothing is exported.
  endpoint: ""
  # http/protobuf or grpc
  protocol: http/protobuf
  # The share of traces to keep, from 0 to 1.
  sampleRatio: 1
  # Added to the pod's name and namespace.
  resourceAttributes: {}
  # A Secret with the value of OTEL_EXPORTER_OTLP_HEADERS.
  existingSecret: ""
  headersKey: headers

# Needs the Prometheus Operator.
serviceMonitor:
  enabled: false
  interval: 30s
  labels: {}

# More flags of `sinter serve`, such as --upload-bandwidth=50MB. They are passed as written, with no $(VARIABLE).
extraArgs: []
extraEnv: []
extraVolumes: []
extraVolumeMounts: []

podSecurityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  fsGroup: 65532
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile:
    type: RuntimeDefault
securityContext:
  allowPrivilegeEscalation: false
  privileged: false
  readOnlyRootFilesystem: true
  capabilities:
    drop: [ALL]

podAnnotations: {}
podLabels: {}
priorityClassName: ""
nodeSelector: {}
tolerations: []
affinity: {}
# By default the pods prefer different nodes.
topologySpreadConstraints: []

fullnameOverride: ""
