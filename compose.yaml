# A ring of three on one machine, which forms by itself. See docs/install.md.
x-node: &node
  build: .
  init: true
  restart: on-failure
  healthcheck:
    test: [CMD, wget, -qO-, "http://127.0.0.1:7480/readyz"]
    interval: 5s
    start_period: 2m

services:
  a:
    <<: *node
    command: container-start found a --listen 0.0.0.0:7400 --advertise a:7400 --http 0.0.0.0:7480
    volumes: ["a:/var/lib/ringstore", "invitations:/run/invitations"]
    ports: ["127.0.0.1:7480:7480"]
  b:
    <<: *node
    command: container-start join b --listen 0.0.0.0:7400 --advertise b:7400 --http 0.0.0.0:7480
    volumes: ["b:/var/lib/ringstore", "invitations:/run/invitations:ro"]
    depends_on: [a]
  c:
    <<: *node
    command: container-start join c --listen 0.0.0.0:7400 --advertise c:7400 --http 0.0.0.0:7480
    volumes: ["c:/var/lib/ringstore", "invitations:/run/invitations:ro"]
    depends_on: [a]

volumes:
  a:
  b:
  c:
  invitations:
