# Start this with `make cluster`, which builds the image and generates the secrets.
# See docs/guides/compose.md.

x-common: &common
  image: ${FLATSTORE_IMAGE:-flatstore}
  restart: unless-stopped
  cap_drop: [ALL]
  # Docker resolves the names of running servers. Ask nobody else about a stopped one.
  dns: 127.0.0.1
  logging: {driver: json-file, options: {max-size: 10m, max-file: "3"}}

x-healthcheck: &healthcheck
  test: [CMD, flatstore, ping, "127.0.0.1:7000"]
  interval: 5s
  timeout: 6s
  start_period: 30s

x-environment: &environment
  FLATSTORE_CLUSTER_SECRET_FILE: /run/secrets/cluster-secret
  FLATSTORE_META: &metaservers meta1:7000,meta2:7000,meta3:7000

x-server: &server
  <<: *common
  secrets: [cluster-secret]
  healthcheck: *healthcheck
  environment:
    <<: *environment
    FLATSTORE_LISTEN: ":7000"
    FLATSTORE_PEERS: *metaservers

x-gateway: &gateway
  <<: *common
  command: gateway --listen :9000 --admin :9001 --drain-timeout 30s
  stop_grace_period: 40s
  # So the gateways stop first, and drain while the others still answer.
  depends_on: [meta1, meta2, meta3, tract1, tract2, tract3, tract4, tract5, tract6]
  secrets: [cluster-secret, access-key, secret-key, master-key]
  healthcheck:
    <<: *healthcheck
    test: [CMD, flatstore, ping, "http://127.0.0.1:9001"]
  environment: &gateway-environment
    <<: *environment
    FLATSTORE_ACCESS_KEY_FILE: /run/secrets/access-key
    FLATSTORE_SECRET_KEY_FILE: /run/secrets/secret-key
    FLATSTORE_MASTER_KEY_FILE: /run/secrets/master-key

services:
  meta1:
    <<: *server
    command: metaserver --data /data --advertise meta1:7000
    volumes: ["meta1:/data"]
  meta2:
    <<: *server
    command: metaserver --data /data --advertise meta2:7000
    volumes: ["meta2:/data"]
  meta3:
    <<: *server
    command: metaserver --data /data --advertise meta3:7000
    volumes: ["meta3:/data"]

  tract1:
    <<: *server
    command: tractserver --disk /data/disk --advertise tract1:7000 --host tract1 --rack rack1
    volumes: ["tract1:/data"]
  tract2:
    <<: *server
    command: tractserver --disk /data/disk --advertise tract2:7000 --host tract2 --rack rack1
    volumes: ["tract2:/data"]
  tract3:
    <<: *server
    command: tractserver --disk /data/disk --advertise tract3:7000 --host tract3 --rack rack2
    volumes: ["tract3:/data"]
  tract4:
    <<: *server
    command: tractserver --disk /data/disk --advertise tract4:7000 --host tract4 --rack rack2
    volumes: ["tract4:/data"]
  tract5:
    <<: *server
    command: tractserver --disk /data/disk --advertise tract5:7000 --host tract5 --rack rack3
    volumes: ["tract5:/data"]
  tract6:
    <<: *server
    command: tractserver --disk /data/disk --advertise tract6:7000 --host tract6 --rack rack3
    volumes: ["tract6:/data"]

  gateway1:
    <<: *gateway
    environment:
      <<: *gateway-environment
      FLATSTORE_PUBLIC_URL: http://127.0.0.1:${FLATSTORE_S3_PORT_1:-9000}
    ports:
      - 127.0.0.1:${FLATSTORE_S3_PORT_1:-9000}:9000
      - 127.0.0.1:${FLATSTORE_ADMIN_PORT_1:-9001}:9001
  gateway2:
    <<: *gateway
    environment:
      <<: *gateway-environment
      FLATSTORE_PUBLIC_URL: http://127.0.0.1:${FLATSTORE_S3_PORT_2:-9010}
    ports:
      - 127.0.0.1:${FLATSTORE_S3_PORT_2:-9010}:9000
      - 127.0.0.1:${FLATSTORE_ADMIN_PORT_2:-9011}:9001

volumes:
  meta1:
  meta2:
  meta3:
  tract1:
  tract2:
  tract3:
  tract4:
  tract5:
  tract6:

secrets:
  cluster-secret:
    file: ${FLATSTORE_SECRETS_DIR:-./cluster-secrets}/cluster-secret
  access-key:
    file: ${FLATSTORE_SECRETS_DIR:-./cluster-secrets}/access-key
  secret-key:
    file: ${FLATSTORE_SECRETS_DIR:-./cluster-secrets}/secret-key
  master-key:
    file: ${FLATSTORE_SECRETS_DIR:-./cluster-secrets}/master-key
