# The cluster that the tests in this folder break. They build its images, and set IMAGES to what their names begin with.
#
# Each replica is alone on a network with the sidecar, which is called "links" on all of them. It reaches etcd, the
# store and its peers only through the sidecar's relays, so any one of those links can be cut.

x-container: &container
  # The name of a container that is down must not be looked up outside.
  dns: 127.0.0.1
  dns_opt: ["timeout:1", "attempts:1"]

x-etcd: &etcd
  <<: *container
  image: ${IMAGES}-etcd
  networks: [backend]
  environment:
    ETCD_LISTEN_CLIENT_URLS: http://0.0.0.0:2379
    ETCD_LISTEN_PEER_URLS: http://0.0.0.0:2380
    ETCD_INITIAL_CLUSTER: etcd1=http://etcd1:2380,etcd2=http://etcd2:2380,etcd3=http://etcd3:2380
    # A replica that was away then finds its watches compacted.
    ETCD_AUTO_COMPACTION_MODE: periodic
    ETCD_AUTO_COMPACTION_RETENTION: 5s

x-replica: &replica
  <<: *container
  image: ${IMAGES}-sinter
  environment:
    SINTER_ETCD: http://links:2371,http://links:2372,http://links:2373
    SINTER_STORE: s3://chaos/sinter
    SINTER_S3_ENDPOINT: http://links:9000
    SINTER_TOKEN: chaos-token
    SINTER_LOG_FORMAT: json
    AWS_ACCESS_KEY_ID: chaos
    AWS_SECRET_ACCESS_KEY: chaos-secret
    AWS_REGION: us-east-1
    AWS_EC2_METADATA_DISABLED: "true"

# A replica wants 256 MiB free. The sidecar keeps the disks mounted, so they outlive a replica's death.
x-disk: &disk
  driver_opts: {type: tmpfs, device: tmpfs, o: "size=300m,uid=65532,gid=65532"}

services:
  sidecar:
    <<: *container
    image: ${IMAGES}-sidecar
    networks:
      outside: {}
      backend: {}
      replica1: {aliases: [links, links-of-replica1]}
      replica2: {aliases: [links, links-of-replica2]}
      replica3: {aliases: [links, links-of-replica3]}
    volumes: ["replica1:/disks/replica1", "replica2:/disks/replica2", "replica3:/disks/replica3"]
    # Its own API, then the test's ways to the replicas and to the members of etcd.
    ports: ["127.0.0.1::7000", "127.0.0.1::7001", "127.0.0.1::7002", "127.0.0.1::7003", "127.0.0.1::7004", "127.0.0.1::7005", "127.0.0.1::7006"]

  etcd1:
    <<: *etcd
    command: [--name, etcd1, --advertise-client-urls, "http://etcd1:2379", --initial-advertise-peer-urls, "http://etcd1:2380"]
    volumes: ["etcd1:/data"]

  etcd2:
    <<: *etcd
    command: [--name, etcd2, --advertise-client-urls, "http://etcd2:2379", --initial-advertise-peer-urls, "http://etcd2:2380"]
    volumes: ["etcd2:/data"]

  etcd3:
    <<: *etcd
    command: [--name, etcd3, --advertise-client-urls, "http://etcd3:2379", --initial-advertise-peer-urls, "http://etcd3:2380"]
    volumes: ["etcd3:/data"]

  minio:
    <<: *container
    image: ${IMAGES}-minio
    networks: [backend]
    environment:
      MINIO_ROOT_USER: chaos
      MINIO_ROOT_PASSWORD: chaos-secret
      MINIO_BROWSER: "off"
      MINIO_CI_CD: "on"
    volumes: ["minio:/data"]

  replica1:
    <<: *replica
    command: [serve, --name, replica1, --advertise, "http://links:8471"]
    networks: [replica1]
    volumes: ["replica1:/data"]

  replica2:
    <<: *replica
    command: [serve, --name, replica2, --advertise, "http://links:8472", --s3-driver, minio]
    networks: [replica2]
    volumes: ["replica2:/data"]

  replica3:
    <<: *replica
    command: [serve, --name, replica3, --advertise, "http://links:8473"]
    networks: [replica3]
    volumes: ["replica3:/data"]

networks:
  outside: {}
  backend: {internal: true}
  replica1: {internal: true}
  replica2: {internal: true}
  replica3: {internal: true}

volumes:
  etcd1:
  etcd2:
  etcd3:
  minio:
  replica1: *disk
  replica2: *disk
  replica3: *disk
