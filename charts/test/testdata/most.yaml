# Goes on top of least.yaml.
replicas: 5
image: {tag: "1.20"}
imagePullSecrets: [{name: pull}]
etcd: {prefix: /lake}
store:
  endpoint: http://minio.invalid:9000
  region: us-east-1
  existingSecret: store
  accessKeyIdKey: id
  secretAccessKeyKey: key
auth: {tokenKey: bearer.txt}
serviceAccount:
  name: writer
  annotations: {eks.amazonaws.com/role-arn: "arn:aws:iam::000000000000:role/sinter"}
resources:
  requests: {memory: 1.5Gi}
  limits: {memory: 1.5Gi}
scratch:
  size: 2Ti
  claim: {enabled: true, storageClassName: fast}
shutdown: {delaySeconds: 7, drainSeconds: 300}
disruptionBudget: {maxUnavailable: 25%}
service: {type: LoadBalancer, port: 80, annotations: {internal: "true"}}
otel:
  endpoint: http://collector.invalid:4318
  sampleRatio: 1.0
  resourceAttributes: {team: "logs, $(SINTER_TOKEN) = more"}
  existingSecret: otel
serviceMonitor: {enabled: true, interval: 1m, labels: {release: prometheus}}
extraArgs: [--upload-bandwidth=50MB, --merge-threads, "1"]
extraEnv: [{name: AWS_EC2_METADATA_DISABLED, value: "true"}]
extraVolumes: [{name: authority, configMap: {name: authority}}]
extraVolumeMounts: [{name: authority, mountPath: /authority, readOnly: true}]
podAnnotations: {revision: "2"}
podLabels: {team: logs, app.kubernetes.io/name: other}
priorityClassName: high
nodeSelector: {disk: nvme}
tolerations: [{key: storage, operator: Exists}]
affinity:
  nodeAffinity:
    requiredDuringSchedulingIgnoredDuringExecution:
      nodeSelectorTerms: [{matchExpressions: [{key: disk, operator: Exists}]}]
topologySpreadConstraints: [{maxSkew: 1, topologyKey: topology.kubernetes.io/zone, whenUnsatisfiable: DoNotSchedule}]
