# A ring of three on one machine, which forms by itself. Run packaging/build first. See docs/install.md.
x-node: &node
  build: .
  image: localhost/ringstore
  restart: on-failure

services:
  a:
    <<: *node
    command: ringstore start --dir /var/lib/ringstore --invite-file /run/invitations/token --name a --listen 0.0.0.0:7400 --advertise a:7400 --http 0.0.0.0:7480
    volumes: ["a:/var/lib/ringstore", "invitations:/run/invitations"]
    ports: ["127.0.0.1:7480:7480"]
  b:
    <<: *node
    command: ringstore start --dir /var/lib/ringstore --join-file /run/invitations/token --name b --listen 0.0.0.0:7400 --advertise b:7400 --http 0.0.0.0:7480
    volumes: ["b:/var/lib/ringstore", "invitations:/run/invitations:ro"]
    depends_on: [a]
  c:
    <<: *node
    command: ringstore start --dir /var/lib/ringstore --join-file /run/invitations/token --name c --listen 0.0.0.0:7400 --advertise c:7400 --http 0.0.0.0:7480
    volumes: ["c:/var/lib/ringstore", "invitations:/run/invitations:ro"]
    depends_on: [a]

volumes:
  a:
  b:
  c:
  invitations:
