package node_test

import (
	"flag"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/model/policy"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/node"
)

var full = flag.Bool("full", false, "give 10,000 buckets an access policy, and not 100")

// policyOfBucket has ten statements. The last lets anyone list the bucket's own name as a prefix.
func policyOfBucket(name string) string {
	others := strings.Repeat(`{"Effect":"Deny","Principal":"*","Action":"s3:*","Resource":"*","Condition":{"IpAddress":{"aws:SourceIp":"192.0.2.0/24"}}},`, 9)
	return `{"Statement":[` + others + `{"Effect":"Allow","Principal":"*","Action":"s3:ListBucket","Resource":"*","Condition":{"StringEquals":{"s3:prefix":"` + name + `"}}}]}`
}

// fabricateBuckets makes them in one ring version. Thousands of commands would each write the whole state.
func (m *machine) fabricateBuckets(names []string) {
	ctx, core := m.t.Context(), m.Core()
	ids := make([]ringstate.PolicyID, len(names))
	stores := sched.NewGroup(new(sched.System), 32)
	for i, name := range names {
		parsed, err := policy.Parse(policyOfBucket(name), name)
		must(m.t, err)
		must(m.t, stores.Go(func() (err error) {
			ids[i], err = core.Guard.Policies.Store(ctx, parsed, name)
			return err
		}))
	}
	must(m.t, stores.Wait())
	base := core.Catalog.State()
	next, _, err := base.Edit(1, func(d *ringstate.Draft) error {
		for i, name := range names {
			// A bucket's ID is the version that made it.
			d.Version++
			must(m.t, d.CreateBucket(name, ringstate.Policy{}, d.Keys[0], time.Now()))
			must(m.t, d.SetAccessPolicy(name, ids[i], true))
		}
		return nil
	})
	must(m.t, err)
	must(m.t, core.Catalog.Force(ctx, base, next))
}

func TestEveryBucketCanHaveAPolicy(t *testing.T) {
	t.Parallel()
	names := make([]string, 100)
	if *full {
		names = make([]string, 10_000)
	}
	for i := range names {
		names[i] = fmt.Sprintf("bucket-%05d", i)
	}
	founder := setUp(t, newConfig(t)).start()
	founder.fabricateBuckets(names)
	ctx, c := t.Context(), founder.connect()
	// The joiner has read none of the policies, and a sweep must drop only the one that is replaced.
	m := joiner(t, c, node.Pool).start()
	must(t, c.SetBucketPolicy(ctx, names[0], policyOfBucket("changed")))
	stored := m.Core().Catalog.State().Buckets[0].Settings.AccessPolicy
	must(t, c.SetBucketPolicy(ctx, names[0], policyOfBucket(names[0])))
	must(t, founder.Core().Guard.Policies.Sweep(ctx, time.Now()))
	_, err := m.Core().Guard.Policies.Load(ctx, stored)
	wantError(t, err, "has been lost")
	for _, name := range names {
		if status, reply := m.overS3(client.Key{}, "GET /"+name+"?prefix="+name, ""); status != http.StatusOK {
			t.Fatalf("%s: %s", name, reply)
		}
	}
	if status, _ := m.overS3(client.Key{}, "GET /"+names[1]+"?prefix="+names[2], ""); status != http.StatusForbidden {
		t.Errorf("what another bucket's policy allows gives %d", status)
	}
}
