# A node behind a router on which no port is forwarded. Its ring needs members
# with `relay: true` that all can dial; docs/network.md says how it is reached.
format: 1

# Holes are punched from this UDP port, so it must not be on loopback.
listen: 0.0.0.0:7400
behind_nat: true
http: 127.0.0.1:7480
name: cabin
