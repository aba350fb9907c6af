package s3_test

import (
	"bytes"
	"encoding/base64"
	"errors"
	"io"
	"iter"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

// command sends one as it is, to a node.
func command[Request, Reply any, C api.Command[Request]](b bucket, s *session.Session, m rpc.Method[Request, Reply], request Request) (*Reply, error) {
	return session.AskNode[Request, Reply, C](b.ctx, s, m, s.State().Members[0].ID, request)
}

func newOp(s *session.Session) record.OpID {
	return record.OpID{Time: s.Tick(), Nonce: s.Runtime().Random()}
}

func (b bucket) address(name string) api.Address { return api.Address{Bucket: *b.name, Name: name} }

// firstChunk is what a reader of the object learns of it.
func (b bucket) firstChunk(name string) (record.Ref, record.Content) {
	b.t.Helper()
	found, err := command(b, b.guest(), api.ReadMethod, api.Read{Address: b.address(name)})
	b.must(err)
	content := *found.Versions[0].Content
	return content.Ref(found.Owner, content.Extents[0], 0), content
}

func TestAKeyForAPrefixLearnsNothingOutsideIt(t *testing.T) {
	b := newBucket(t, plain)
	b.setVersioning("Enabled")
	for _, name := range []string{"a-secret", "in-secret", "in/mine", "in0secret"} {
		b.put(name, []byte("old"))
		b.put(name, noise(1, 100<<10))
	}
	upload := b.begin("in0secret")
	blob, err := admin.PutBlob(b.ctx, *b.name, strings.NewReader("secret"))
	b.must(err)
	b.ok(admin.CreateTable(b.ctx, *b.name, "in/secrets", nil))
	ref, content := b.firstChunk("in0secret")
	byPolicy := &client.KeyOptions{Policy: b.policyOf(
		`"Effect":"Allow","Action":"s3:*","Resource":"@/in/*"`,
		`"Effect":"Allow","Action":"s3:List*","Resource":"@","Condition":{"StringLike":{"s3:prefix":"in/*"}}`,
	)}
	for _, tenant := range []bucket{b.as(newName("key"), "in/", client.Read|client.Write, nil), b.as(newName("key"), "", 0, byPolicy)} {
		tenant.holds("in/mine", noise(1, 100<<10))
		tenant.listsOnlyItsOwn()
		s := tenant.guest()
		// What it is told of a name must not depend on whether that exists.
		present, absent := tenant.refusals(s, "in0secret", upload), tenant.refusals(s, "in0absent", upload)
		same(t, "the refusals", strings.ReplaceAll(present, "in0secret", "in0absent"), absent)
		tenant.isRefusedStructures(s, blob)
		tenant.isRefusedChunks(s, ref, content)
		b.watchesOnlyItsOwn(client.Within(s))
	}
}

func (b bucket) listsOnlyItsOwn() {
	b.t.Helper()
	for _, listing := range []string{"list-type=2", "versions", "uploads", "max-keys=9"} {
		for _, prefix := range []string{"", "&prefix=", "&prefix=in", "&prefix=a&delimiter=/"} {
			b.want(denied, "GET ?"+listing+prefix, "")
		}
		for _, marker := range []string{"a", "a-secret", "in/z", "in0", "\xff"} {
			from := "&continuation-token=" + base64.RawURLEncoding.EncodeToString([]byte(marker))
			if marker != "\xff" {
				from += "&marker=" + marker + "&key-marker=" + marker + "&version-id-marker=7fffffffffffffff"
			}
			if page := b.want("200", "GET ?prefix=in/&"+listing+from, "").body; strings.Count(page, "<Key>") != strings.Count(page, "<Key>in/") {
				b.t.Errorf("%s from %q lists %s", listing, marker, page)
			}
		}
	}
}

// refusals insists that every way to an object is refused, and returns what the refusals say.
func (b bucket) refusals(s *session.Session, name, upload string) (said string) {
	b.t.Helper()
	for _, line := range []string{
		"GET /%", "GET /%?versionId=null", "GET /%?tagging", "GET /%?acl", "GET /%?attributes&x-amz-object-attributes=ETag", "GET /%?uploadId=" + upload,
		"PUT /%?acl&x-amz-acl=private", "PUT /%", "DELETE /%", "PUT /%?partNumber=1&uploadId=" + upload, "DELETE /%?uploadId=" + upload,
		"PUT /in/copy?x-amz-copy-source=" + *b.name + "/%", "PUT /in/copy?partNumber=1&uploadId=" + b.begin("in/copy") + "&x-amz-copy-source=" + *b.name + "/%",
	} {
		message, _, _ := strings.Cut(b.want(denied, strings.Replace(line, "%", name, 1), "").body, "</Message>")
		said += message
	}
	batch := b.want("200", "POST ?delete", "<Delete><Object><Key>"+name+"</Key><ETag>a</ETag></Object></Delete>").body
	same(b.t, batch, strings.Contains(batch, "<Code>AccessDenied</Code>"), true)
	c, at, theirs, mine := client.Within(s), b.address(name), client.Pointer{Bucket: *b.name, Name: name}, client.Pointer{Bucket: *b.name, Name: "in/copy"}
	inTransaction := func(build func(*client.Tx) error) error {
		return errorOf(c.Transact(b.ctx, func(tx *client.Tx) error {
			tx.Put(mine, nil, nil)
			return build(tx)
		}))
	}
	for route, err := range sorted(map[string]error{
		"stat":     errorOf(c.Stat(b.ctx, *b.name, name, &client.StatOptions{Stale: true})),
		"history":  errorOf(c.History(b.ctx, *b.name, name)),
		"lookup":   errorOf(c.Lookup(b.ctx, *b.name, name)),
		"copy":     errorOf(c.Copy(b.ctx, *b.name, name, *b.name, mine.Name, nil)),
		"restore":  errorOf(c.Restore(b.ctx, *b.name, name, 0, nil)),
		"snapshot": errorOf(c.GetTogether(b.ctx, mine, theirs)),
		"entries":  errorOf(c.Entries(b.ctx, theirs)),
		"watch":    firstError(c.Watch(b.ctx, *b.name, name)),
		"read":     inTransaction(func(tx *client.Tx) error { return errorOf(tx.Get(theirs)) }),
		"require": inTransaction(func(tx *client.Tx) error {
			tx.Require(theirs, client.Condition{Absent: true})
			return nil
		}),
		"amend":    errorOf(s.Amend(b.ctx, at, api.Amend{Amendment: record.Amendment{SetsACL: true}}, record.Condition{Absent: true})),
		"data key": errorOf(command(b, s, api.DataKeyMethod, api.GetDataKey{Address: at})),
	}) {
		if !errors.Is(err, client.ErrDenied) {
			b.t.Fatalf("%s of %s: got %v", route, name, err)
		}
		said += err.Error()
	}
	return said
}

func sorted(all map[string]error) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		for _, key := range slices.Sorted(maps.Keys(all)) {
			if !yield(key, all[key]) {
				return
			}
		}
	}
}

func (b bucket) isRefused(routes map[string]error) {
	b.t.Helper()
	for route, err := range routes {
		if !errors.Is(err, client.ErrDenied) {
			b.t.Errorf("%s: got %v", route, err)
		}
	}
}

func (b bucket) isRefusedStructures(s *session.Session, blob client.BlobID) {
	b.t.Helper()
	c := client.Within(s)
	b.isRefused(map[string]error{
		"blob": c.GetBlob(b.ctx, *b.name, blob, io.Discard), "blobs": firstError(c.Blobs(b.ctx, *b.name)), "pin": c.UnpinBlob(b.ctx, *b.name, blob),
		"tables": errorOf(c.Tables(b.ctx, *b.name)), "table": errorOf(c.OpenTable(b.ctx, *b.name, "in/secrets")), "task": errorOf(c.EmptyBucket(b.ctx, *b.name)),
		"hidden names": errorOf(s.List(b.ctx, api.List{Address: b.address(record.Hidden)})),
		"uploads":      errorOf(s.List(b.ctx, api.List{Address: b.address(record.MultipartPrefix)})),
		"status":       errorOf(c.Status(b.ctx)), "audit": firstError(c.Audit(b.ctx, nil)),
	})
}

// isRefusedChunks is given all that an earlier reader of in0secret would know.
func (b bucket) isRefusedChunks(s *session.Session, ref record.Ref, content record.Content) {
	b.t.Helper()
	op := newOp(s)
	own := record.Ref{Owner: record.OwnerOf(ref.Owner.Bucket, "in/copy"), Origin: op, Write: op, Chunk: ref.Chunk}
	b.isRefused(map[string]error{
		"chunk":          errorOf(command(b, s, api.GetChunkMethod, api.GetChunk{Ref: ref, Name: "in0secret"})),
		"nameless chunk": errorOf(command(b, s, api.GetChunkMethod, api.GetChunk{Ref: ref})),
		"link":           errorOf(command(b, s, api.PutChunkMethod, api.PutChunk{Name: "in/copy", Ref: own, Source: &ref, SourceName: "in0secret"})),
		"nameless link":  errorOf(command(b, s, api.PutChunkMethod, api.PutChunk{Name: "in/copy", Ref: own, Source: &ref})),
		"hold":           errorOf(command(b, s, api.HoldMethod, api.Hold{Address: b.address("in0secret"), Content: content, Token: 1})),
	})
	for name, ref := range map[string]record.Ref{"in/mine": ref, "in/copy": own} {
		if _, err := command(b, s, api.GetChunkMethod, api.GetChunk{Ref: ref, Name: name}); err == nil {
			b.t.Errorf("the chunk was served under the name %s", name)
		}
	}
}

func (b bucket) watchesOnlyItsOwn(tenant *client.Client) {
	b.t.Helper()
	for event, err := range tenant.Watch(b.ctx, *b.name, "in/") {
		if b.must(err); event.Name != "" {
			same(b.t, "the first event", event.Name, "in/watched")
			return
		}
		b.put("in0secret", nil)
		b.put("in/watched", nil)
	}
}

// ruinAttempts sends all that could cost the object a revision, or fill its history.
func (b bucket) ruinAttempts(s *session.Session, name string, first record.Content) {
	c, at, p := client.Within(s), b.address(name), client.Pointer{Bucket: *b.name, Name: name}
	inTransaction := func(build func(*client.Tx)) error {
		return errorOf(c.Transact(b.ctx, func(tx *client.Tx) error {
			build(tx)
			return nil
		}))
	}
	b.isRefused(map[string]error{
		"delete":     errorOf(c.Delete(b.ctx, *b.name, name, nil)),
		"remove":     errorOf(s.Amend(b.ctx, at, api.Amend{Revision: record.NullVersion, Remove: true}, record.Condition{})),
		"restore":    errorOf(c.Restore(b.ctx, *b.name, name, 0, nil)),
		"expire":     errorOf(c.Put(b.ctx, *b.name, name, strings.NewReader(""), &client.PutOptions{TTL: time.Nanosecond})),
		"empty":      errorOf(c.EmptyBucket(b.ctx, *b.name)),
		"policy":     errorOf(c.SetPolicy(b.ctx, *b.name, client.Policy{TTL: time.Second}, nil)),
		"references": inTransaction(func(tx *client.Tx) { tx.AddReferences(p, 1) }),
		"step":       inTransaction(func(tx *client.Tx) { tx.Delete(p) }),
	})
	for _, line := range []string{"DELETE /" + name, "PUT /" + name + "?tagging", "PUT /" + name + "?legal-hold", "PUT ?versioning", "PUT ?lifecycle"} {
		b.want(denied, line, "")
	}
	// Whether each of these is taken depends on the bucket, and what is left tells whether that was right.
	for range 2 {
		b.send(b.request("PUT /"+name, "ruined"))
		b.send(b.request("PUT /"+name, "", "X-Amz-Copy-Source: "+*b.name+"/next"))
		upload := b.begin(name)
		b.want("200", "PUT /"+name+"?partNumber=1&uploadId="+upload, "ruined")
		b.send(b.request("POST /"+name+"?uploadId="+upload, completion([]byte("ruined"))))
		_, _ = c.Put(b.ctx, *b.name, name, bytes.NewReader(noise(3, 1<<20+1)), nil)
		_, _ = c.Truncate(b.ctx, *b.name, name, 0, nil)
		_, _ = c.WriteAt(b.ctx, *b.name, name, 0, strings.NewReader("ruined"), nil)
		_ = inTransaction(func(tx *client.Tx) { tx.Put(p, nil, nil) })
		_ = inTransaction(func(tx *client.Tx) { tx.Bump(p) })
		_ = inTransaction(func(tx *client.Tx) { tx.SetEntry(p, client.MapEntry{Key: "a"}) })
	}
	// The key knows the ID of its own upload, has the record forget that, and uses it again.
	_, _ = command(b, s, api.WriteMethod, api.Write{Address: at, Op: newOp(s), Patch: &api.Patch{Append: true}, Receipts: []record.OpID{first.Origin}})
	_, _ = command(b, s, api.WriteMethod, api.Write{Address: at, Op: first.Origin, Begin: &api.Begin{}})
	if _, err := command(b, s, api.WriteMethod, api.Write{Address: at, Op: newOp(s), Abandon: &api.Abandon{Upload: first.Origin}}); err == nil {
		b.t.Error("an upload with the backup's ID was given up")
	}
}

func TestAPutKeyCostsNoEarlierRevision(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		prepare    func(bucket)
		overwrites bool
	}{
		"no history": {func(bucket) {}, false},
		"versioning": {func(b bucket) { b.setVersioning("Enabled") }, true},
		"suspended":  {func(b bucket) { b.setVersioning("Suspended") }, false},
		"history":    {func(b bucket) { b.ok(admin.SetPolicy(b.ctx, *b.name, client.Policy{History: 2}, nil)) }, true},
		"age":        {func(b bucket) { b.ok(admin.SetPolicy(b.ctx, *b.name, client.Policy{HistoryAge: time.Hour}, nil)) }, false},
		"lifecycle": {func(b bucket) {
			b.setVersioning("Enabled")
			b.want("200", "PUT ?lifecycle", lifecycle("<Filter/><Status>Enabled</Status><NoncurrentVersionExpiration><NoncurrentDays>1</NoncurrentDays></NoncurrentVersionExpiration>"))
		}, false},
	} {
		t.Run(name, func(t *testing.T) {
			b, data := newBucket(t, plain), noise(2, 100<<10)
			c.prepare(b)
			backup := b.with(client.Put | client.Read)
			backup.put("first", data)
			backup.put("next", nil)
			first, err := admin.Stat(b.ctx, *b.name, "first", nil)
			b.must(err)
			_, content := b.firstChunk("first")
			backup.ruinAttempts(backup.guest(), "first", content)
			var kept bytes.Buffer
			b.ok(admin.Get(b.ctx, *b.name, "first", &kept, &client.GetOptions{Revision: first.Revision}))
			present, err := admin.Stat(b.ctx, *b.name, "first", nil)
			b.must(err)
			same(t, "the backup is whole", bytes.Equal(kept.Bytes(), data), true)
			same(t, "it has a successor", present.Revision != first.Revision, c.overwrites)
		})
	}
}

func TestAPutKeyLocksOnlyWithinTheGreatestRetention(t *testing.T) {
	b := newBucket(t, plain)
	b.configure(client.Settings{ObjectLock: true})
	backup := b.with(client.Put)
	lock := func(days int) []string {
		return []string{"X-Amz-Object-Lock-Mode: COMPLIANCE", "X-Amz-Object-Lock-Retain-Until-Date: " + time.Now().AddDate(0, 0, days).UTC().Format(time.RFC3339)}
	}
	backup.want(denied, "PUT /a", "", lock(1)...)
	b.configure(client.Settings{MaxRetention: new(30 * 24 * time.Hour)})
	backup.want("200", "PUT /a", "", lock(29)...)
	backup.want(denied, "PUT /b", "", "X-Amz-Object-Lock-Legal-Hold: ON")
	for _, key := range []bucket{backup, b} {
		key.want(denied, "PUT /b", "", lock(31)...)
		key.want(denied, "PUT /a?retention", "<Retention><Mode>COMPLIANCE</Mode><RetainUntilDate>2199-01-01T00:00:00Z</RetainUntilDate></Retention>")
	}
	b.lacks("b")
}
