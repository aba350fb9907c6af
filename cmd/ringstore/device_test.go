package main

import (
	"testing"

	"github.com/ringstore/ringstore/client"
)

func TestDeviceCommandsFindTheirNodes(t *testing.T) {
	s := inRing(t)
	members := decode[[]client.Member](s, "member", "ls")
	if all := decode[storesReport](s, "device", "ls").Nodes; len(all) != len(members) {
		t.Errorf("%d members have the stores %+v", len(members), all)
	}
	last := members[len(members)-1].Name
	if one := decode[storesReport](s, "device", "ls", "--node", last).Nodes; len(one) != 1 || one[0].Node != last {
		t.Errorf("%s has the stores %+v", last, one)
	}
	s.fails(3, "no-such-node", "device", "ls", "--node", "no-such-node")
	s.fails(2, "say which", "device", "drain", "store.pool")
}
