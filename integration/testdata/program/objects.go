package main

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/ringstore/ringstore/client"
)

const year = 365 * 24 * time.Hour

var metadata = map[string]string{"colour": "green"}

func (s stock) fillBuckets() {
	get(s.CreateBucket(ctx, s.cloned, client.Policy{
		Redundancy: client.Redundancy{Clones: 3}, History: 5, HistoryAge: year, Quota: 1 << 30, MaxObjectSize: 1 << 29,
		ColdAfter: year, Cold: client.Redundancy{DataShards: 2, ParityShards: 1},
	}, nil))
	get(s.CreateBucket(ctx, s.sharded, client.Policy{Redundancy: client.Redundancy{DataShards: 2, ParityShards: 1}, History: 5, Hash: "sha256"}, nil))
}

func (s stock) readBuckets() {
	for _, name := range []string{s.cloned, s.sharded} {
		b := get(s.Bucket(ctx, name))
		p := b.Policy
		fmt.Println(b.Name, b.Created.UnixNano(), p.Clones, p.DataShards, p.ParityShards, p.Hash, p.History, p.HistoryAge,
			p.Quota, p.MaxObjectSize, p.ColdAfter, p.Cold.DataShards, p.Cold.ParityShards)
	}
}

// contents has what fill leaves in each bucket.
func (s stock) contents() map[string]string {
	large := s.noise("large", 2<<20+17)
	return map[string]string{
		"empty": "", "inline": "a few bytes", "größer/one chunk": s.noise("one", 200_000), "large": large, "copy": large,
		"patched": large[:1<<20-2] + "patch" + large[1<<20+3:] + "tail",
		"sparse":  "start" + strings.Repeat("\x00", 1<<20),
		"revised": "third",
	}
}

func (s stock) fillObjects() {
	contents := s.contents()
	for _, bucket := range []string{s.cloned, s.sharded} {
		for _, name := range []string{"empty", "inline", "größer/one chunk", "large"} {
			get(s.Put(ctx, bucket, name, strings.NewReader(contents[name]), &client.PutOptions{Metadata: metadata, TTL: year}))
		}
		get(s.Copy(ctx, bucket, "large", bucket, "copy", nil))
		get(s.Copy(ctx, bucket, "large", bucket, "patched", nil))
		get(s.WriteAt(ctx, bucket, "patched", 1<<20-2, strings.NewReader("patch"), nil))
		get(s.Append(ctx, bucket, "patched", strings.NewReader("tail"), nil))
		s.put(bucket, "sparse", "start")
		get(s.Truncate(ctx, bucket, "sparse", 1<<20+5, nil))
		for _, text := range s.revisions() {
			s.put(bucket, "revised", text)
		}
		s.put(bucket, "deleted", s.noise("deleted", 100_000))
		get(s.Delete(ctx, bucket, "deleted", nil))
	}
}

func (s stock) revisions() []string { return []string{s.noise("first", 100_000), "second", "third"} }

func (s stock) readObjects() {
	contents := s.contents()
	for _, bucket := range []string{s.cloned, s.sharded} {
		for _, name := range slices.Sorted(maps.Keys(contents)) {
			same(s.text(bucket, name, 0), contents[name])
			for _, o := range get(s.History(ctx, bucket, name)) {
				fmt.Println(bucket, name, o.Revision, o.Size, o.Modified.UnixNano(), o.Expires.Unix(), o.ETag, o.Metadata)
			}
		}
		same(get(s.Stat(ctx, bucket, "large", nil)).Metadata, metadata)
		var texts []string
		for _, o := range get(s.History(ctx, bucket, "revised")) {
			texts = append(texts, s.text(bucket, "revised", o.Revision))
		}
		slices.Reverse(texts)
		same(texts, s.revisions())
		same(s.lacks(bucket, "deleted"), true)
		for _, entry := range all(s.List(ctx, bucket, nil)) {
			fmt.Println("listed", entry.Name, entry.Revision, entry.Size)
		}
	}
}

func (s stock) changeObjects() {
	for _, bucket := range []string{s.cloned, s.sharded} {
		unchanged := client.Condition{Revision: get(s.Stat(ctx, bucket, "patched", nil)).Revision}
		get(s.Append(ctx, bucket, "patched", strings.NewReader("more"), &client.PutOptions{If: unchanged}))
		same(s.text(bucket, "patched", 0), s.contents()["patched"]+"more")
		get(s.Restore(ctx, bucket, "deleted", 0, nil))
		same(s.text(bucket, "deleted", 0), s.noise("deleted", 100_000))
	}
}

func (s stock) fillBlobs() {
	leaf := get(s.PutBlob(ctx, s.sharded, strings.NewReader(s.noise("blob", 300_000))))
	root := get(s.PutBlob(ctx, s.sharded, strings.NewReader("root"), leaf))
	must(s.UnpinBlob(ctx, s.sharded, leaf))
	must(s.PinBlob(ctx, s.sharded, root, 3))
	s.put(s.cloned, "root blob", string(root))
}

func (s stock) readBlobs() {
	root := get(s.StatBlob(ctx, s.sharded, client.BlobID(s.text(s.cloned, "root blob", 0))))
	same([]int{root.Copies, len(root.Links)}, []int{3, 1})
	leaf := get(s.StatBlob(ctx, s.sharded, root.Links[0]))
	same([]bool{root.Pinned, leaf.Pinned, leaf.Referrers == 1}, []bool{true, false, true})
	var data strings.Builder
	must(s.GetBlob(ctx, s.sharded, leaf.ID, &data))
	same(data.String(), s.noise("blob", 300_000))
	fmt.Println("blobs", all(s.Blobs(ctx, s.sharded)), root.Created.UnixNano())
}

func (s stock) put(bucket, name, text string) {
	get(s.Put(ctx, bucket, name, strings.NewReader(text), nil))
}

func (s stock) text(bucket, name string, revision client.Revision) string {
	var text strings.Builder
	get(s.Get(ctx, bucket, name, &text, &client.GetOptions{Revision: revision}))
	return text.String()
}

func (s stock) lacks(bucket, name string) bool {
	_, err := s.Stat(ctx, bucket, name, nil)
	return errors.Is(err, client.ErrNotFound)
}
