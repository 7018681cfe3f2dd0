# Three nodes on one machine. Untested: no container engine was at hand.
#
#   docker compose up --wait a
#   COBWEB_JOIN=$(docker compose exec -T a cobweb invite) docker compose up --wait
#
# Clients use 127.0.0.1:8888, :8898 or :8908; the dashboard is at http://127.0.0.1:8889/.
# Later starts need no invite: docker compose up --wait
x-node: &node
  build: .
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  stop_grace_period: 1m

x-settings: &settings
  # The network below, whose gateway is where published ports seem to be used from.
  COBWEB_ALLOW_CLIENT: 172.28.88.0/24
  COBWEB_DISK: 10GiB

services:
  a:
    <<: *node
    environment: {<<: *settings, COBWEB_NAME: a, COBWEB_ADVERTISE: a}
    ports: ["127.0.0.1:8888:8888", "127.0.0.1:8889:8889"]
    volumes: ["a:/data"]
  b:
    <<: *node
    environment: {<<: *settings, COBWEB_NAME: b, COBWEB_ADVERTISE: b, COBWEB_JOIN: "${COBWEB_JOIN:-}"}
    ports: ["127.0.0.1:8898:8888"]
    volumes: ["b:/data"]
  c:
    <<: *node
    environment: {<<: *settings, COBWEB_NAME: c, COBWEB_ADVERTISE: c, COBWEB_JOIN: "${COBWEB_JOIN:-}"}
    ports: ["127.0.0.1:8908:8888"]
    volumes: ["c:/data"]

networks:
  default:
    ipam:
      config: [{subnet: 172.28.88.0/24}]

volumes: {a: {}, b: {}, c: {}}
