# A small machine that gives a ring of two its third vote. It keeps objects'
# records and no chunks. It was set up with:
#
#   ringstore init --dir /var/lib/ringstore --listen 192.168.1.12:7400 --witness --join TOKEN
format: 1
listen: 192.168.1.12:7400
name: witness
witness: true

# With no devices, the store is store.pool in the node's folder.
cache: 16MiB
