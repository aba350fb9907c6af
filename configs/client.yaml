# A client's profile. `ringstore init` writes the administrator's; the values
# here are made up. Whoever can read the file has the rights of its key.
format: 1
# If set, a node of any other ring is refused.
ring: J635EZ5QCU3O5EOQIWYYYWGRD4
access_key: RSEXAMPLEEXAMPLE2345
secret_key: EXAMPLEEXAMPLEEXAMPLEEXAMPLEEXAMPLE23456
# One node that is up is enough. The client learns of the others, and keeps this
# list up to date.
nodes:
  - name: nas
    id: 12D3KooWGqfdMHhaiAFnaNoG978hyVVuKLmJDC1MUGHrsfMoByXg
    addresses: ["nas.lan:7400", "192.168.1.10:7400"]
