image: {repository: registry.invalid/sinter}
etcd: {endpoints: ["http://etcd.invalid:2379"]}
store: {url: "s3://lake/tables"}
auth: {existingSecret: token}
