# A node that survives the loss of one of its own disks, and whose disks are
# unreadable without the key file. It was set up with:
#
#   ringstore init --dir /var/lib/ringstore --listen 192.168.1.10:7400 --mirror \
#     --device /mnt/a/ring.pool --device /mnt/b/ring.pool --key-file /etc/ringstore/store.key
format: 1
listen: 192.168.1.10:7400
http: 127.0.0.1:7480

devices:
  - path: /mnt/a/ring.pool
  - path: /mnt/b/ring.pool
# Everything is on two devices, and a damaged copy is repaired from the other.
mirror: true
# Keep it on another disk than the devices.
key_file: /etc/ringstore/store.key
