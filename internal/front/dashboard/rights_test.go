package dashboard_test

import (
	"io"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/ringstore/ringstore/client"
)

func TestRightsByPrefixAndByPolicy(t *testing.T) {
	t.Parallel()
	b := openTab(t)
	r := startRing(t, 1, io.Discard)
	r.createBucket("backups", client.Policy{})
	r.put("photos", "home/alice/a", "hers")
	r.put("photos", "home/bob/b", "his")
	alice := r.linkOfNewKey("alice", nil)
	bob := r.linkOfNewKey("bob", &client.KeyOptions{TTL: time.Hour, Policy: `{"Statement": [
		{"Effect": "Allow", "Action": "s3:*", "Resource": "arn:aws:s3:::photos/home/${aws:username}/*"},
		{"Effect": "Allow", "Action": "s3:ListBucket", "Resource": "arn:aws:s3:::photos", "Condition": {"StringLike": {"s3:prefix": "home/${aws:username}/*"}}}]}`})
	want := map[string]client.Rights{"backups": client.Put | client.List | client.Delete, "photos": client.List, "photos/home/alice/": client.Read | client.Put}
	for scope, rights := range want {
		must(t, r.admin.Allow(t.Context(), "alice", scope, rights))
	}

	b.signInBy(r.link(time.Minute))
	b.visit("Keys")
	for _, shown := range []string{"backups: put, list, delete", "photos/home/alice/: read, put", "Has a policy", "until"} {
		b.see("main", shown)
	}
	b.press("Rights alice")
	b.typeIn("scope", "photos/shared/")
	b.eval(`document.querySelector('dialog [name="in photos"]').value = 'none'`)
	b.confirm("Save")
	delete(want, "photos")
	want["photos/shared/"] = client.Read
	keys, err := r.admin.Keys(t.Context())
	must(t, err)
	if got := keys[slices.IndexFunc(keys, func(k client.Key) bool { return k.Name == "alice" })].Rights; !maps.Equal(got, want) {
		t.Errorf("the rights are %v, want %v", got, want)
	}

	for name, c := range map[string]struct{ link, object, data, deletes string }{"alice": {alice, "a", "hers", "0"}, "bob": {bob, "b", "his", "1"}} {
		folder := "home/" + name + "/"
		b.signInBy(c.link)
		b.eval("location.hash = '#/objects?bucket=photos'")
		b.press(folder)
		b.press("History " + folder + c.object)
		b.confirm("Close")
		if got := b.count("#objects .danger"); got != c.deletes {
			t.Errorf("%s is offered %s deletions", name, got)
		}
		b.upload("new", c.data)
		b.see("#objects", "new")
		if got := r.read("photos", folder+"new"); got != c.data {
			t.Errorf("%s has stored %q", name, got)
		}
	}
}
