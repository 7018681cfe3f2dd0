# Three nodes on one machine:
#
#   docker compose up --detach
#
# Clients use 127.0.0.1:8888, :8898 or :8908; the dashboard is at http://127.0.0.1:8889/.
x-container: &container
  build:
    context: .
    args: [FILES] # FILES=packaged takes the binary from scripts/package.sh.
  read_only: true
  cap_drop: [ALL]

x-node: &node
  <<: *container
  restart: unless-stopped
  stop_grace_period: 1m
  depends_on:
    secret: {condition: service_completed_successfully}
  networks:
    default: {aliases: [peers]}

x-settings: &settings
  COBWEB_SECRET_FILE: /secret/cobweb.secret
  COBWEB_DISCOVER: peers
  # The network below, whose gateway is where published ports seem to be used from.
  COBWEB_ALLOW_CLIENT: 172.28.88.0/24
  COBWEB_DISK: 10GiB

services:
  # Makes the secret on the first start. A new volume at /data belongs to the image's user.
  secret:
    <<: *container
    command: [secret, /data/cobweb.secret]
    network_mode: none
    healthcheck: {disable: true}
    volumes: ["secret:/data"]
  a:
    <<: *node
    environment: {<<: *settings, COBWEB_NAME: a}
    ports: ["127.0.0.1:8888:8888", "127.0.0.1:8889:8889"]
    volumes: ["data-a:/data", "secret:/secret:ro"]
  b:
    <<: *node
    environment: {<<: *settings, COBWEB_NAME: b}
    ports: ["127.0.0.1:8898:8888"]
    volumes: ["data-b:/data", "secret:/secret:ro"]
  c:
    <<: *node
    environment: {<<: *settings, COBWEB_NAME: c}
    ports: ["127.0.0.1:8908:8888"]
    volumes: ["data-c:/data", "secret:/secret:ro"]

networks:
  default:
    ipam:
      config: [{subnet: 172.28.88.0/24}]

volumes: {secret: {}, data-a: {}, data-b: {}, data-c: {}}
