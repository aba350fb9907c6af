# A node on the Badger engine, which takes one folder. `ringstore store migrate`
# moves a stopped node from one engine to the other.
format: 1
listen: 192.168.1.11:7400
http: 127.0.0.1:7480

engine: badger
devices:
  - path: /srv/ringstore/badger
    size: 500GB
