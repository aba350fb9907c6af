package node

import (
	"cmp"
	"context"
	"fmt"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/net/peer"
)

// RecoverKey makes an administrator's key for whoever can read a node's folder, and returns a
// profile with it. The node must be running, and its ring must have a quorum.
func RecoverKey(ctx context.Context, config Config, name string) (client.Profile, error) {
	identity, err := peer.LoadIdentity(config.path(identityFile))
	if err != nil {
		return client.Profile{}, fmt.Errorf("read the node's identity, as root or as the user that it runs as: %w", err)
	}
	known, err := (&folder{config: config}).members()
	if err != nil || known == nil {
		return client.Profile{}, cmp.Or(err, fmt.Errorf("the node in %s has not joined a ring yet", config.Dir))
	}
	self := client.Contact{PeerID: string(identity.NodeID())}
	if listen, err := parseAddress("listen", config.Listen); err == nil && listen.port != 0 {
		if listen.wild() {
			listen.host = "localhost"
		}
		self.Addresses = []string{listen.String()}
	}
	for _, member := range known.Nodes {
		if member.ID == identity.NodeID() {
			self.Addresses = append(self.Addresses, member.Addresses...)
		}
	}
	operator := client.Profile{Ring: known.Ring, AccessKey: api.Operator, SecretKey: identity.OperatorSecret(), Nodes: []client.Contact{self}}
	c, err := client.Connect(ctx, operator, &client.Options{Via: self.PeerID})
	if err != nil {
		return client.Profile{}, fmt.Errorf("the node in %s must be running, with this version of ringstore: %w", config.Dir, err)
	}
	defer c.Close()
	key, err := c.CreateKey(ctx, name, &client.KeyOptions{Admin: true})
	if err != nil {
		return client.Profile{}, err
	}
	recovered := c.Profile()
	recovered.AccessKey, recovered.SecretKey = key.AccessKey, key.SecretKey
	return recovered, nil
}
