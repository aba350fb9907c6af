package dashboard_test

import (
	"encoding/json"
	"io"
	"strings"
	"testing"

	"github.com/ringstore/ringstore/client"
)

func (r *testRing) putRandom(bucket, name string, size int, options *client.PutOptions) {
	r.t.Helper()
	_, err := r.admin.Put(r.t.Context(), bucket, name, strings.NewReader(randomText(size)), options)
	must(r.t, err)
}

// findKey types over what the finder has, and waits for its verdict.
func (b *tab) findKey(text, verdict string) {
	b.t.Helper()
	b.eval("document.querySelector('[name=name]').value = ''")
	b.typeIn("name", text+"\r")
	b.see("#clones", verdict)
	if shown := b.text("#clones"); strings.Contains(shown, "Has it") != (verdict == "Can be read") {
		b.t.Errorf("of %s, the finder says:\n%s", text, shown)
	}
}

func TestKeyFinderSaysHasItOnlyOfWhatCanBeRead(t *testing.T) {
	t.Parallel()
	b, r, ctx := openTab(t), startRing(t, 3, io.Discard), t.Context()
	r.createBucket("coded", client.Policy{Redundancy: client.Redundancy{DataShards: 2, ParityShards: 1}})
	r.createBucket("single", client.Policy{Redundancy: client.Redundancy{Clones: 1}})
	_, err := r.admin.CreateBucket(ctx, "files", client.Policy{}, &client.ChangeOptions{Settings: &client.Settings{Filesystem: true}})
	must(t, err)
	must(t, r.admin.CreateEncryptionKey(ctx, "vault"))
	r.put("photos", "a/b c", "small")
	r.put("photos", "empty", "")
	r.put("photos", "deleted", "x")
	r.put("files", "a/file", "x")
	r.putRandom("coded", "movie", 2<<20+1, nil)
	r.putRandom("single", "long", 66<<20, nil)
	r.putRandom("photos", "sealed", 10, &client.PutOptions{Encryption: "vault"})
	must(t, r.admin.DisableEncryptionKey(ctx, "vault"))
	_, err = r.admin.Delete(ctx, "photos", "deleted", nil)
	must(t, err)

	b.signInBy(r.link(patience))
	b.findKey("photos", "such as photos/cat.jpg")
	b.findKey("s3://photos/a/b c", "Can be read")
	b.see("#clones", "lie in the record")
	b.findKey("photos/deleted", "No such object")
	b.findKey("photos/empty", "Can be read")
	b.findKey("nowhere/a", "no bucket")
	b.findKey("photos/sealed", "is disabled: an administrator can enable it")
	b.findKey("files/a/file", "It is a file")
	b.findKey("single/long", "The first 8 MiB of 66 MiB")
	b.see("#clones", "Its first 64 chunks")
	b.findKey("coded/movie", "Can be read")
	b.see("#clones", "node2\n3 of 3 shards")

	// The node that is stopped has chunks that no other has. A record's holders show nothing of that.
	var seen struct {
		Chunks []struct{ Pieces []struct{ Node string } }
	}
	text, _ := r.signInAdmin().expect(200, "GET inspection?bucket=single&name=long", "")
	if must(t, json.Unmarshal([]byte(text), &seen)); len(seen.Chunks) != 64 || len(seen.Chunks[0].Pieces) != 1 || !strings.Contains(text, "node3") {
		t.Fatalf("the chunks are %s", text)
	}
	must(t, r.Stop(r.Nodes()[2]))
	b.see("#clones", "node3\nNo answer")
	b.see("#clones", "Can be read")
	b.findKey("single/long", "Cannot be read")
}
