package access

import (
	"testing"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

const read, write, admin = ringstate.Read, ringstate.Write, ringstate.Admin

var state = &ringstate.State{
	Buckets: []*ringstate.Bucket{{ID: 1, Name: "mine"}, {ID: 2, Name: "open", Settings: ringstate.Settings{PublicRead: true}}, {ID: 3, Name: "other"}},
	Keys: []*ringstate.Key{
		{ID: "admin", Admin: true},
		{ID: "owner", Grants: []ringstate.Grant{{Bucket: 1, Rights: read | write | admin}}},
		{ID: "reader", Grants: []ringstate.Grant{{Bucket: 1, Rights: read}}},
		{ID: "writer", Grants: []ringstate.Grant{{Bucket: 1, Rights: write}}},
	},
}

func TestRightsInABucket(t *testing.T) {
	for _, c := range []struct {
		sender api.Sender
		bucket string
		need   ringstate.Rights
		want   wire.Code
	}{
		{api.Sender{As: "admin"}, "other", admin, 0},
		{api.Sender{As: api.System}, "other", write, 0},
		{api.Sender{As: "owner"}, "mine", admin, 0},
		{api.Sender{As: "owner"}, "other", read, wire.Denied},
		{api.Sender{As: "reader"}, "mine", read, 0},
		{api.Sender{As: "reader"}, "mine", write, wire.Denied},
		{api.Sender{As: "reader"}, "mine", read | write, wire.Denied},
		{api.Sender{As: "writer"}, "mine", write, 0},
		{api.Sender{As: "writer"}, "mine", read, wire.Denied},
		{api.Sender{As: "writer"}, "mine", admin, wire.Denied},
		// A multipart upload reads its own parts, for which the right to write is enough.
		{api.Sender{As: "writer", Uploading: true}, "mine", read, 0},
		{api.Sender{As: "reader", Uploading: true}, "mine", read, wire.Denied},
		{api.Sender{As: api.Public}, "open", read, 0},
		{api.Sender{As: api.Public}, "open", write, wire.Denied},
		{api.Sender{As: api.Public, Uploading: true}, "open", read, wire.Denied},
		{api.Sender{As: api.Public}, "mine", read, wire.Denied},
		{api.Sender{As: "reader"}, "absent", read, wire.NoBucket},
		// A revoked key does not learn which buckets exist.
		{api.Sender{As: "revoked"}, "absent", read, wire.Denied},
		{api.Sender{}, "open", read, wire.Denied},
	} {
		if _, err := Bucket(state, &c.sender, c.bucket, c.need); wire.CodeOf(err) != c.want {
			t.Errorf("%+v needs %s in %s: got %v, want %v", c.sender, c.need, c.bucket, err, c.want)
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
