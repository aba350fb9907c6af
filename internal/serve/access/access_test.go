package access

import (
	"strings"
	"testing"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/policy"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
)

const read, write, admin = ringstate.Read, ringstate.Write, ringstate.Admin

func holding(id string, rights ringstate.Rights, prefix string) *ringstate.Key {
	return &ringstate.Key{ID: id, Name: id, Grants: []ringstate.Grant{{Bucket: 1, Rights: rights, Prefix: prefix}}}
}

var state = &ringstate.State{
	Buckets: []*ringstate.Bucket{
		{ID: 1, Name: "mine"}, {ID: 2, Name: "open", Settings: ringstate.Settings{PublicRead: true}},
		{ID: 3, Name: "site", Settings: ringstate.Settings{PublicPrefixes: []string{"www/"}}}, {ID: 4, Name: ringstate.OwnBucket},
	},
	Keys: []*ringstate.Key{
		{ID: "admin", Admin: true}, holding("backup", ringstate.Put, ""), holding("owner", read|write|admin, ""),
		holding("reader", read, ""), holding("tenant", read|write, "t/"), holding("writer", write, ""),
	},
}

func TestRightsInABucket(t *testing.T) {
	guard := &Guard{ep: rpc.New(t.Context(), new(sched.System), "", nil)}
	for _, c := range []struct {
		as     string
		action policy.Action
		at     string
		want   wire.Code
	}{
		{"admin", policy.DeleteBucket, "site", 0},
		{"admin", policy.GetObject, ringstate.OwnBucket + "/x", wire.NoBucket},
		{api.System, policy.PutObject, "site/x", 0},
		{"owner", policy.DeleteBucket, "mine", 0},
		{"owner", policy.GetObject, "site/x", wire.Denied},
		{"reader", policy.GetObjectVersion, "mine/x", 0},
		{"reader", policy.PutObject, "mine/x", wire.Denied},
		{"writer", policy.DeleteObjectVersion, "mine/x", 0},
		{"writer", policy.GetObject, "mine/x", wire.Denied},
		{"writer", policy.ShareNewObject, "mine/x", wire.Denied},
		{"writer", policy.BypassGovernanceRetention, "mine/x", wire.Denied},
		{"backup", policy.PutObject, "mine/x", 0},
		{"backup", policy.OverwriteObject, "mine/x", wire.Denied},
		{"backup", policy.PutObjectRetention, "mine/x", wire.Denied},
		{"tenant", policy.GetObject, "mine/t/x", 0},
		{"tenant", policy.GetObject, "mine/tx", wire.Denied},
		{"tenant", policy.ListBucket, "mine", wire.Denied},
		{"tenant", policy.ReadStructures, "mine", wire.Denied},
		{api.Public, policy.GetObject, "open/x", 0},
		{api.Public, policy.ListBucket, "open", 0},
		{api.Public, policy.GetObjectVersion, "open/x", wire.Denied},
		{api.Public, policy.PutObject, "open/x", wire.Denied},
		{api.Public, policy.GetObject, "site/www/x", 0},
		{api.Public, policy.GetObject, "site/x", wire.Denied},
		{api.Public, policy.ListBucket, "site", wire.Denied},
		{"reader", policy.GetObject, "absent/x", wire.NoBucket},
		// A revoked key does not learn which buckets exist.
		{"revoked", policy.GetObject, "absent/x", wire.Denied},
		{"", policy.GetObject, "open/x", wire.Denied},
	} {
		ask := api.Ask{Action: c.action}
		ask.Bucket, ask.Name, _ = strings.Cut(c.at, "/")
		permit, err := guard.Permit(t.Context(), state, &api.Sender{As: c.as}, ask)
		if err == nil {
			err = permit.On(ask.Address, &record.Version{}, !c.action.Reads())
		}
		if wire.CodeOf(err) != c.want {
			t.Errorf("%q asks for %s on %s: got %v, want %v", c.as, c.action, c.at, err, c.want)
		}
	}
}

func TestWhoAdministersTheRing(t *testing.T) {
	for key, want := range map[string]wire.Code{"admin": 0, api.System: 0, "owner": wire.Denied, api.Public: wire.Denied, "revoked": wire.Denied} {
		if err := Admin(state, &api.Sender{As: key}); wire.CodeOf(err) != want {
			t.Errorf("%q: got %v, want %v", key, err, want)
		}
	}
}
