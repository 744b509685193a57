# Goes on top of most.yaml.
tls: {existingSecret: serving}
auth: {readOnly: {existingSecret: reader}}
etcd:
  endpoints: ["https://etcd.invalid:2379"]
  tls: {existingSecret: etcd-client}
  user: root
  existingSecret: etcd-user
