# A node on a home network, with every setting. `ringstore init` writes a file
# like this into the node's folder; docs/configuration.md is the reference.
format: 1

# Nodes and the ringstore command connect here. 0.0.0.0 is all interfaces.
listen: 0.0.0.0:7400
# Others dial this name, which outlasts a change of the machine's address.
advertise: [nas.lan:7400]
relay: false # carry traffic for members that are behind NAT
behind_nat: false # see behind-nat.yaml
# S3, /healthz and /readyz.
http: 0.0.0.0:7480
# HTTPS on that port. Renewed files are taken up without a restart.
tls_cert: /etc/ringstore/fullchain.pem
tls_key: /etc/ringstore/privkey.pem
s3_region: us-east-1
s3_domains: [s3.home.example] # photos.s3.home.example is the bucket "photos"
# site_domains: [sites.home.example] # blog.sites.home.example is the site of the bucket "blog"
# The token from `ringstore invite`. A founder has none.
join: ""

# These apply when the node joins. Later, `ringstore member set` changes them.
name: nas
zone: basement # machines that share a room or a power strip
weight: 4 TB # by default the capacity of the store
witness: false
labels: [disk=hdd, site=home] # a bucket may ask for nodes with certain labels
clearance: [private] # the classes of data that the node may hold
ids: [] # the ring chooses them

# One pool over a file and a whole disk.
engine: pool
devices:
  - path: /srv/ringstore/data.pool
    size: 1.5 TB # without a size, a file grows while its file system has room
  - path: /dev/disk/by-id/ata-EXAMPLE
mirror: false
key_file: ""

cache: 512MiB
background_rate: 50MiB # a second, for handover, repair and scrubs
scrub_every: 2w
log_level: info
