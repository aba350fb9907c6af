package dashboard_test

import (
	"archive/zip"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/ringstore/ringstore/client"
)

// replyTo makes a call that must succeed, and reads its JSON.
func replyTo[Reply any](c caller, call, body string) (decoded Reply) {
	c.t.Helper()
	text, _ := c.expect(http.StatusOK, call, body)
	must(c.t, json.Unmarshal([]byte(text), &decoded))
	return decoded
}

// refused makes a call that must fail with a status, for a reason that has the given words.
func (c caller) refused(status int, call, body, words string) {
	c.t.Helper()
	if text, _ := c.expect(status, call, body); !strings.Contains(text, words) {
		c.t.Errorf("%s is refused with %s, want %q", call, text, words)
	}
}

func (r *testRing) createWith(bucket string, policy client.Policy, settings client.Settings) {
	r.t.Helper()
	_, err := r.admin.CreateBucket(r.t.Context(), bucket, policy, &client.ChangeOptions{Force: true, Settings: &settings})
	must(r.t, err)
}

// fill stores objects that each hold their name.
func (r *testRing) fill(bucket string, names ...string) {
	r.t.Helper()
	items := make([]client.Item, len(names))
	for i, name := range names {
		if items[i].Name = name; !strings.HasSuffix(name, "/") {
			items[i].Data = []byte(name)
		}
	}
	_, err := r.admin.PutMany(r.t.Context(), bucket, items)
	must(r.t, err)
}

func numbered(format string, count int) []string {
	names := make([]string, count)
	for i := range names {
		names[i] = fmt.Sprintf(format, i)
	}
	return names
}

func (r *testRing) namesIn(bucket string) (names []string) {
	r.t.Helper()
	for entry, err := range r.admin.List(r.t.Context(), bucket, nil) {
		must(r.t, err)
		names = append(names, entry.Name)
	}
	return names
}

func (r *testRing) wantNames(bucket string, want ...string) {
	r.t.Helper()
	if got := r.namesIn(bucket); !slices.Equal(got, want) {
		r.t.Errorf("%s has %d names, want %d: %.300q, want %.300q", bucket, len(got), len(want), got[:min(len(got), 20)], want[:min(len(want), 20)])
	}
}

func (r *testRing) stat(bucket, name string) client.Object {
	r.t.Helper()
	object, err := r.admin.Stat(r.t.Context(), bucket, name, nil)
	must(r.t, err)
	return object
}

// keyWith signs in a new key that has rights in one bucket or prefix.
func (r *testRing) keyWith(name, scope string, rights client.Rights) caller {
	r.t.Helper()
	link := r.linkOfNewKey(name, nil)
	must(r.t, r.admin.Allow(r.t.Context(), name, scope, rights))
	return r.signIn(linkCredentials(link))
}

func randomText(size int) string {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size)}).Read(data) // it never fails
	return string(data)
}

// The steps share a ring, and each has a bucket with history, named after it.
func TestCallsOnObjects(t *testing.T) {
	t.Parallel()
	ring := startEmptyRing(t, 1, io.Discard)
	for bucket, run := range map[string]func(*testing.T, *testRing, caller, string){
		"find": findInEveryOrder, "history": pageHistory, "delete": deleteFolders, "move": moveFolders, "files": changeFoldersOfFiles, "zip": zipNames,
		"parts": uploadInParts, "part-rights": uploadWithLesserKeys, "details": editDetails, "tags": editTagsAtOnce, "links": makeLinks, "tickets": useTickets, "refused": refuseStrangers,
	} {
		t.Run(bucket, func(t *testing.T) {
			ring.t = t
			ring.createBucket(bucket, client.Policy{History: 1000})
			run(t, ring, ring.signInAdmin(), bucket)
		})
	}
}

type foundEntry struct {
	Name, Rank string
	Size       int64
	Modified   time.Time
}

// findAll pages through a listing as the page does.
func findAll(c caller, query string, limit int) (names []string) {
	c.t.Helper()
	for after := ""; ; {
		var best []foundEntry
		for start, more := "", true; more; more = start != "" {
			step := replyTo[struct {
				Entries []foundEntry
				Next    string
			}](c, fmt.Sprintf("GET find?%s&limit=%d&after=%s&start=%s", query, limit, after, start), "")
			best, start = append(best, step.Entries...), step.Next
		}
		slices.SortFunc(best, func(a, b foundEntry) int { return strings.Compare(a.Rank, b.Rank) })
		for _, entry := range best[:min(limit, len(best))] {
			names, after = append(names, entry.Name), entry.Rank
		}
		if len(best) < limit {
			return names
		}
	}
}

func findInEveryOrder(t *testing.T, r *testRing, admin caller, bucket string) {
	r.fill(bucket, append(numbered("in/%d", 1100), "in/", "in/a", "in/a\x00", "in/a/b", "in/aa", "in/Ünï", "in/deep/U\u0308ni\u0308code", "in/\U0001F600", "in/\uFFFD", "out/ünï")...)
	var all []client.Entry
	for entry, err := range r.admin.List(t.Context(), bucket, &client.ListOptions{Prefix: "in/", Delimiter: "/", After: "in/"}) {
		must(t, err)
		all = append(all, entry)
	}
	for by, compare := range map[string]func(a, b client.Entry) int{
		"name": func(client.Entry, client.Entry) int { return 0 },
		"size": func(a, b client.Entry) int { return cmp.Compare(a.Size, b.Size) },
		"time": func(a, b client.Entry) int { return a.Modified.Compare(b.Modified) },
	} {
		var want []string
		for _, entry := range slices.SortedStableFunc(slices.Values(all), compare) {
			want = append(want, entry.Name)
		}
		for _, order := range []string{by, "-" + by} {
			if got := findAll(admin, "bucket=find&prefix=in/&order="+order, 367); !slices.Equal(got, want) {
				t.Errorf("by %s, %d names come as %d, or out of order", order, len(want), len(got))
			}
			slices.Reverse(want)
		}
	}
	for query, want := range map[string][]string{
		"match=" + url.QueryEscape("üNÏ"):            {"in/deep/U\u0308ni\u0308code", "in/Ünï", "out/ünï"},
		"prefix=in/&match=" + url.QueryEscape("ünï"): {"in/deep/U\u0308ni\u0308code", "in/Ünï"},
		"prefix=out/&match=out":                      nil,
		"prefix=in/a":                                {"in/a", "in/a\x00", "in/a/", "in/aa"},
	} {
		if got := findAll(admin, "bucket=find&"+query, 1); !slices.Equal(got, want) {
			t.Errorf("%s finds %q, want %q", query, got, want)
		}
	}
	for _, query := range []string{"order=-", "limit=0", "limit=1001", "start=x"} {
		admin.expect(400, "GET find?bucket=find&"+query, "")
	}
}

func pageHistory(t *testing.T, r *testRing, admin caller, bucket string) {
	r.createWith("endless", client.Policy{}, client.Settings{Versioning: new(true)})
	for range 1010 {
		r.put("endless", "a", "")
	}
	want, err := r.admin.History(t.Context(), "endless", "a")
	must(t, err)
	type kept struct{ Revision, ID client.Revision }
	if unasked := replyTo[[]kept](admin, "GET history?bucket=endless&name=a", ""); len(unasked) != 1001 {
		t.Errorf("a call without a limit gives %d revisions", len(unasked))
	}
	var got []kept
	for before := ""; len(got) <= len(want); before = "&before=" + got[len(got)-1].ID.String() {
		page := replyTo[[]kept](admin, "GET history?bucket=endless&name=a&limit=202"+before, "")
		if got = append(got, page...); len(page) < 202 {
			break
		}
	}
	if !slices.EqualFunc(got, want, func(a kept, b client.Object) bool { return a.Revision == b.Revision }) || len(want) != 1010 {
		t.Errorf("%d revisions are paged as %d", len(want), len(got))
	}
	admin.expect(404, "GET history?bucket="+bucket+"&name=none", "")
	admin.expect(400, "GET history?bucket=endless&name=a&limit=1002", "")
}

type folderStep struct {
	Done, Left           int
	First, Trouble, Next string
}

// steps repeats a call on a folder to the end, and adds up what it has done.
func steps(c caller, call string) (total folderStep) {
	c.t.Helper()
	for more := true; more; more = total.Next != "" {
		step := replyTo[folderStep](c, call+"&start="+total.Next, "")
		total = folderStep{total.Done + step.Done, total.Left + step.Left, cmp.Or(total.First, step.First), cmp.Or(total.Trouble, step.Trouble), step.Next}
	}
	return total
}

func newestIn(c caller, bucket, prefix string) string {
	c.t.Helper()
	return replyTo[struct{ Newest string }](c, "GET folder?bucket="+bucket+"&prefix="+prefix, "").Newest
}

func deleteFolders(t *testing.T, r *testRing, admin caller, bucket string) {
	r.fill(bucket, append(numbered("a/%d", 300), "a", "a/", "a/b/", "ab")...)
	call := "DELETE folder?bucket=delete&newest=" + newestIn(admin, bucket, "a/")
	r.fill(bucket, "a/7", "a/new")
	admin.expect(400, call+"&prefix=a", "")
	admin.expect(400, call, "")
	admin.expect(400, "DELETE folder?bucket=delete&prefix=a/", "")
	if got := steps(r.keyWith("looker", bucket, client.Read), call+"&prefix=a/"); got.Done != 0 || !strings.Contains(got.Trouble, "looker") {
		t.Errorf("a reader's deletion gives %+v", got)
	}
	if got := steps(admin, call+"&prefix=a/"); got.Done != 301 || got.Left != 2 || got.First != "a/7" || !strings.Contains(got.Trouble, "written after") {
		t.Errorf("the deletion gives %+v", got)
	}
	r.wantNames(bucket, "a", "a/7", "a/new", "ab")
}

func moveFolders(t *testing.T, r *testRing, admin caller, bucket string) {
	large := randomText(3 << 20)
	r.fill(bucket, "a/", "a/1", "a/2", "a/in/3", "b/", "b/2")
	r.put(bucket, "a/large", large)
	for _, to := range []string{"a/", "a/in/", ""} {
		admin.refused(400, "POST folder-move?bucket=move&prefix=a/&to="+to, "", "into itself")
	}
	if got := steps(admin, "POST folder-move?bucket=move&prefix=a/&to=b/"); got.Done != 4 || got.Left != 1 || got.First != "a/2" || !strings.Contains(got.Trouble, "is taken") {
		t.Errorf("the move gives %+v", got)
	}
	r.wantNames(bucket, "a/2", "b/", "b/1", "b/2", "b/in/3", "b/large")
	admin.refused(409, "POST move?bucket=move&name=a/2&to=b/2", "", "is taken")

	r.createWith("move-sealed", client.Policy{}, client.Settings{Encryption: new(client.DefaultEncryptionKey)})
	steps(admin, "POST folder-move?bucket=move&prefix=b/&to_bucket=move-sealed&to=b/")
	if r.wantNames(bucket, "a/2"); r.read("move-sealed", "b/large") != large || r.read("move-sealed", "b/2") != "b/2" {
		t.Error("the data has changed in a move")
	}
}

// A file system's folders stay when their files go, unless they are deleted too.
func changeFoldersOfFiles(t *testing.T, r *testRing, admin caller, _ string) {
	r.createWith("home", client.Policy{}, client.Settings{Filesystem: true})
	for _, name := range []string{"keep/", "keep/a/", "keep/a/b/", "keep/a/b/file", "keep/a/empty/", "keep/a/z"} {
		r.fill("home", name)
	}
	if got := steps(admin, "POST folder-move?bucket=home&prefix=keep/a/&to=c/"); got.Done != 3 || got.Left != 0 {
		t.Errorf("the move gives %+v", got)
	}
	r.wantNames("home", "c/b/file", "c/empty/", "c/z", "keep/")
	admin.expect(200, "PATCH details?bucket=home&name=c/z&revision="+r.stat("home", "c/z").Revision.String(), `{"metadata":{"k":"v"}}`)
	if r.stat("home", "c/z").Metadata["k"] != "v" {
		t.Error("a file's metadata was not saved")
	}
	if got, want := unzip(t, zipOf(admin, 200, "bucket=home&prefix=c/", "")), map[string]string{"b/file": "keep/a/b/file", "empty/": "", "z": "keep/a/z"}; !maps.Equal(got, want) {
		t.Errorf("the zip has %q", got)
	}
	steps(admin, "DELETE folder?bucket=home&prefix=c/&newest="+newestIn(admin, "home", "c/"))
	r.wantNames("home", "keep/")
}

func zipOf(c caller, status int, query string, names ...string) string {
	c.t.Helper()
	list, err := json.Marshal(names)
	must(c.t, err)
	text, _ := c.expect(status, "POST zip?"+query, "token="+c.token+"&names="+url.QueryEscape(string(list)))
	return text
}

func unzip(t *testing.T, data string) map[string]string {
	t.Helper()
	archive, err := zip.NewReader(strings.NewReader(data), int64(len(data)))
	must(t, err)
	files := map[string]string{}
	for _, file := range archive.File {
		reader, err := file.Open()
		must(t, err)
		content, err := io.ReadAll(reader)
		must(t, err)
		if _, twice := files[file.Name]; twice {
			t.Errorf("the zip has %q twice", file.Name)
		}
		files[file.Name] = string(content)
	}
	return files
}

func zipNames(t *testing.T, r *testRing, admin caller, bucket string) {
	zipOf(admin, 404, "bucket=zip", "")
	large := randomText(5 << 20)
	r.fill(bucket, "f/", "f/../../up", "f//root", "f/C:/drive", `f/back\slash`, "f/a.txt", "f/a.txt/b", "f/empty/", "f/ä\n", "other")
	r.put(bucket, "f/large", large)
	want := map[string]string{
		"_.._/_.._/up": "f/../../up", "__/root": "f//root", "C%3A/drive": "f/C:/drive", "back%5Cslash": `f/back\slash`,
		"a (2).txt": "f/a.txt", "a.txt/b": "f/a.txt/b", "empty/": "", "ä\n": "f/ä\n", "large": large,
	}
	if got := unzip(t, zipOf(admin, 200, "bucket=zip&prefix=f/", "")); !maps.Equal(got, want) {
		t.Errorf("the zip has %q", slices.Sorted(maps.Keys(got)))
	}
	if got := unzip(t, zipOf(admin, 200, "bucket=zip", "other", "gone", "f/a.txt/")); !maps.Equal(got, map[string]string{"other": "other", "f/a.txt/b": "f/a.txt/b"}) {
		t.Errorf("the zip of a selection has %q", got)
	}
	admin.expect(400, "POST zip?bucket=zip", "token="+admin.token+"&names=%5B")

	// The last object is one that the key may list and not read.
	partial := r.keyWith("partial", "zip/f/", client.Read)
	must(t, r.admin.Allow(t.Context(), "partial", bucket, client.List))
	request, err := http.NewRequestWithContext(t.Context(), http.MethodPost, r.origin+"/_/api/v1/zip?bucket=zip", strings.NewReader("token="+partial.token+`&names=[""]`))
	must(t, err)
	broken, err := http.DefaultClient.Do(request)
	must(t, err)
	defer broken.Body.Close()
	if _, err := io.ReadAll(broken.Body); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("a zip that lacks an object ends with %v", err)
	}
}

// sendParts begins an upload, and returns the query of its later steps.
func sendParts(c caller, query string, parts ...string) string {
	c.t.Helper()
	query += fmt.Sprint("&size=", len(strings.Join(parts, "")))
	query += "&upload=" + replyTo[struct{ Upload string }](c, "POST upload"+query+"&type=video/mp4", "").Upload
	for i, part := range parts {
		c.expect(200, fmt.Sprint("PUT part", query, "&part=", i+1), part)
	}
	return query
}

func uploadInParts(t *testing.T, r *testRing, admin caller, bucket string) {
	r.createWith("parts-sealed", client.Policy{}, client.Settings{Encryption: new(client.DefaultEncryptionKey)})
	r.createWith("parts-files", client.Policy{}, client.Settings{Filesystem: true})
	first := randomText(3<<20 + 1)
	for _, bucket := range []string{bucket, "parts-sealed", "parts-files"} {
		query := sendParts(admin, "?absent&name=a/b&bucket="+bucket, first, "end")
		rival := sendParts(admin, "?absent&name=a/b&bucket="+bucket, "rival")
		// The second time follows an answer that was lost.
		for range 2 {
			admin.expect(200, "PUT upload"+query, "")
		}
		admin.expect(412, "PUT upload"+rival, "")
		if made := r.stat(bucket, "a/b"); r.read(bucket, "a/b") != first+"end" || made.ContentType != "video/mp4" || (made.Encryption != "") != (bucket == "parts-sealed") {
			t.Errorf("the parts have made %+v", made)
		}
		if open := replyTo[[]struct{ Name string }](admin, "GET uploads?bucket="+bucket, ""); len(open) != 1 || open[0].Name != "a/b" {
			t.Errorf("the unfinished uploads in %s are %v", bucket, open)
		}
		admin.expect(200, "DELETE upload"+rival, "")
		admin.expect(410, "PUT part"+rival+"&part=2", "late")
		admin.expect(410, "PUT upload"+rival, "")
	}

	short := strings.Replace(sendParts(admin, "?bucket=parts&name=short", "one"), "size=3", "size=6", 1)
	admin.expect(410, "PUT upload"+short, "")
	admin.expect(200, "PUT part"+short+"&part=3", "two")
	admin.expect(410, "PUT upload"+short, "")
	admin.expect(400, "PUT part"+short+"&part=10001", "")
	r.wantNames(bucket, "a/b")
	r.createBucket("parts-small", client.Policy{MaxObjectSize: 1 << 20})
	admin.refused(413, "POST upload?bucket=parts-small&name=a&size=1048577", "", "up to 1")
}

func uploadWithLesserKeys(t *testing.T, r *testRing, admin caller, bucket string) {
	r.setHistory(bucket, 0)
	camera := r.keyWith("camera", bucket+"/in/", client.Put)
	camera.expect(403, "POST upload?bucket=part-rights&name=out&size=1", "")
	camera.expect(403, "GET uploads?bucket=part-rights", "")
	camera.expect(403, "PUT part"+sendParts(admin, "?bucket=part-rights&name=in/admin", "x")+"&part=1", "y")
	camera.expect(200, "PUT upload"+sendParts(camera, "?bucket=part-rights&name=in/a", "first"), "")
	camera.expect(403, "PUT upload"+sendParts(camera, "?bucket=part-rights&name=in/a", "second"), "")
	late := sendParts(camera, "?bucket=part-rights&name=in/late", "x")
	must(t, r.admin.Allow(t.Context(), "camera", bucket, 0))
	camera.expect(403, "PUT upload"+late, "")
	if r.wantNames(bucket, "in/a"); r.read(bucket, "in/a") != "first" {
		t.Error("a key that may only add has replaced an object")
	}
}

type shownDetails struct {
	client.Object
	Tags     map[string]string
	TagsSeen string `json:"tags_seen"`
}

func (d shownDetails) edit(fields string) (call, body string) {
	return fmt.Sprintf("PATCH details?bucket=%s&name=%s&revision=%s", d.Bucket, d.Name, d.Revision), fmt.Sprintf(`{"tags_seen":%q,%s}`, d.TagsSeen, fields)
}

func editDetails(t *testing.T, r *testRing, admin caller, bucket string) {
	data := randomText(2 << 20)
	_, err := r.admin.Put(t.Context(), bucket, "a", strings.NewReader(data), &client.PutOptions{TTL: time.Hour, ContentType: "text/csv", Encryption: client.DefaultEncryptionKey})
	must(t, err)
	look := func(c caller) shownDetails { return replyTo[shownDetails](c, "GET details?bucket=details&name=a", "") }
	try := func(c caller, status int, seen shownDetails, fields string) {
		t.Helper()
		call, body := seen.edit(fields)
		c.expect(status, call, body)
	}
	first := look(admin)
	try(admin, 200, first, `"tags":{"Größe":"XL"}`)
	try(admin, 412, first, `"tags":{"other":""}`)
	try(admin, 200, first, `"metadata":{"Camera":"X100"}`)
	try(admin, 412, first, `"metadata":{}`)
	now := look(admin)
	if now.Tags["Größe"] != "XL" || now.Metadata["Camera"] != "X100" || now.ContentType != "text/csv" || now.Encryption == "" || now.ETag != first.ETag ||
		now.Expires.Sub(first.Expires).Abs() > time.Minute || r.read(bucket, "a") != data {
		t.Errorf("the edits have made %+v of %+v", now, first)
	}
	for _, fields := range []string{
		`"tags":{"":"x"}`, `"tags":{"a":"\n"}`, `"tags":{"` + strings.Repeat("x", 129) + `":""}`, `"tags":{"` + strings.Join(numbered("%d", 11), `":"","`) + `":""}`,
		`"metadata":{"a":"` + strings.Repeat("x", 4096) + `"}`, `"content_type":"a\nb"`,
	} {
		try(admin, 400, now, fields)
	}
	try(r.keyWith("viewer", bucket, client.Read), 403, now, `"tags":{}`)
	untagged := r.signIn(linkCredentials(r.linkOfNewKey("untagged", &client.KeyOptions{
		Policy: `{"Statement": [{"Effect": "Allow", "Action": ["s3:GetObject", "s3:PutObject"], "Resource": "arn:aws:s3:::details/*"}]}`,
	})))
	if seen := look(untagged); seen.Tags != nil || seen.TagsSeen != "" {
		t.Errorf("a key that may not read tags sees %+v", seen)
	}
	try(untagged, 403, now, `"tags":{},"metadata":{}`)
	try(admin, 200, now, `"tags":{},"metadata":{},"content_type":""`)
	if bare := look(admin); len(bare.Tags)+len(bare.Metadata)+len(bare.ContentType) != 0 {
		t.Errorf("taking all away has left %+v", bare)
	}

	r.createWith("details-locked", client.Policy{}, client.Settings{Retention: &client.Retention{Mode: "compliance", Days: 1}})
	r.fill("details-locked", "a")
	locked := replyTo[shownDetails](admin, "GET details?bucket=details-locked&name=a", "")
	try(admin, 200, locked, `"content_type":"text/plain"`)
	if after := r.stat("details-locked", "a"); after.RetentionMode != "compliance" || after.RetainUntil.Before(locked.RetainUntil) {
		t.Errorf("an edit has left the lock as %+v", after)
	}
}

func editTagsAtOnce(t *testing.T, r *testRing, admin caller, bucket string) {
	r.fill(bucket, "a")
	seen := replyTo[shownDetails](admin, "GET details?bucket=tags&name=a", "")
	answers := make([]string, 6)
	var edits sync.WaitGroup
	for i := range answers {
		call, body := seen.edit(fmt.Sprintf(`"tags":{"by":"%d"}`, i))
		request, err := http.NewRequestWithContext(t.Context(), http.MethodPatch, r.origin+"/_/api/v1/"+strings.TrimPrefix(call, "PATCH "), strings.NewReader(body))
		must(t, err)
		request.Header.Set("Authorization", "Bearer "+admin.token)
		edits.Go(func() { answers[i] = fetch(t, request) })
	}
	edits.Wait()
	winner := replyTo[shownDetails](admin, "GET details?bucket=tags&name=a", "").Tags["by"]
	for i, answer := range answers {
		if strings.Contains(answer, "someone else") == (winner == fmt.Sprint(i)) {
			t.Errorf("edit %s stands, and edit %d was told %s", winner, i, answer)
		}
	}
}

type replyHead struct {
	StatusCode int
	Header     http.Header
}

func getURL(t *testing.T, address string, headers ...string) (replyHead, string) {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, address, nil)
	must(t, err)
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	answer, err := http.DefaultClient.Do(request)
	must(t, err)
	defer answer.Body.Close()
	body, err := io.ReadAll(answer.Body)
	must(t, err)
	return replyHead{answer.StatusCode, answer.Header}, string(body)
}

func makeLinks(t *testing.T, r *testRing, admin caller, bucket string) {
	const name = "a b/ä+%?#.txt"
	r.fill(bucket, name, "up/../a")
	type link struct {
		URL     string
		Expires time.Time
	}
	call := "GET link?bucket=links&name=" + url.QueryEscape(name) + "&origin=" + r.origin
	made := replyTo[link](admin, call+"/&seconds=604800", "")
	if _, got := getURL(t, made.URL); got != name || (time.Until(made.Expires)-7*24*time.Hour).Abs() > time.Minute {
		t.Errorf("a link until %s gives %q", made.Expires, got)
	}
	for _, rest := range []string{"&seconds=604801", "&seconds=0", "", "/path&seconds=1", "?x&seconds=1"} {
		admin.expect(400, call+rest, "")
	}
	admin.expect(404, "GET link?bucket=links&name=none&seconds=1&origin="+r.origin, "")
	admin.refused(400, "GET link?bucket=links&name=up/../a&seconds=1&origin="+r.origin, "", "rename")

	// A session that began with a former secret gets no link that outlasts that.
	guest := r.keyWith("guest", bucket, client.Read)
	_, err := r.admin.RotateKey(t.Context(), "guest", time.Hour)
	must(t, err)
	made = replyTo[link](guest, call+"&seconds=86400", "")
	if _, got := getURL(t, made.URL); got != name || time.Until(made.Expires) > 61*time.Minute {
		t.Errorf("a link of a former secret lasts until %s, and gives %q", made.Expires, got)
	}
	_, err = r.admin.RotateKey(t.Context(), "guest", time.Hour)
	must(t, err)
	if _, got := getURL(t, made.URL); got == name {
		t.Error("a link has outlasted its secret")
	}

	_, err = r.admin.EditSecurity(t.Context(), func(s *client.Security) { s.MaxPresign = time.Hour })
	must(t, err)
	admin.refused(400, call+"&seconds=3601", "", "at most 1h")
}

func useTickets(t *testing.T, r *testRing, admin caller, bucket string) {
	type preview struct{ Type, URL string }
	for name, c := range map[string]struct{ stored, want string }{
		"page.html": {"text/html", "text/plain; charset=utf-8"}, "script.js": {"text/javascript", "text/plain; charset=utf-8"},
		"page.png": {"text/html", "image/png"}, "CLIP.MP4": {"", "video/mp4"}, "drawing": {"Image/SVG+XML; x=y", "image/svg+xml"},
	} {
		admin.expect(200, "PUT object?bucket=tickets&name="+name, "0123456789", "Content-Type", c.stored)
		offered := replyTo[preview](admin, "GET preview?bucket=tickets&name="+name, "")
		answer, _ := getURL(t, r.origin+offered.URL)
		if policy := answer.Header.Get("Content-Security-Policy"); offered.Type != c.want || answer.Header.Get("Content-Type") != c.want ||
			answer.Header.Get("X-Content-Type-Options") != "nosniff" || !strings.HasSuffix(policy, "; sandbox") || !strings.HasPrefix(policy, "default-src 'none'") {
			t.Errorf("%s is offered as %s, and served with %v", name, offered.Type, answer.Header)
		}
	}
	watcher := r.keyWith("watcher", bucket, client.Read)
	address := r.origin + replyTo[preview](watcher, "GET preview?bucket=tickets&name=drawing", "").URL
	for asked, want := range map[string]string{"bytes=2-4": "206 bytes 2-4/10 234", "bytes=7-": "206 bytes 7-9/10 789", "bytes=8-99": "206 bytes 8-9/10 89", "bytes=10-": "200  0123456789"} {
		answer, body := getURL(t, address, "Range", asked)
		if got := fmt.Sprintf("%d %s %s", answer.StatusCode, answer.Header.Get("Content-Range"), body); got != want {
			t.Errorf("%s gives %q", asked, got)
		}
	}
	wantStatus := func(what, address string, want int) {
		t.Helper()
		if answer, _ := getURL(t, address); answer.StatusCode != want {
			t.Errorf("%s gives %d, want %d", what, answer.StatusCode, want)
		}
	}
	before, ticket, _ := strings.Cut(address, "ticket=")
	caller{t, r.origin, ticket}.expect(401, "GET object?bucket=tickets&name=drawing", "")
	admin.expect(401, "POST sign-in", `{"link":"`+ticket+`"}`)
	wantStatus("a session's token", before+"ticket="+watcher.token, 401)
	wantStatus("another name", strings.Replace(address, "name=drawing", "name=page.html", 1), 401)
	r.fill(bucket, "drawing")
	wantStatus("a later revision", address, 412)
	address = r.origin + replyTo[preview](watcher, "GET preview?bucket=tickets&name=drawing", "").URL
	must(t, r.admin.Allow(t.Context(), "watcher", bucket, 0))
	wantStatus("a right that was taken away", address, 403)
}

func refuseStrangers(t *testing.T, r *testRing, admin caller, bucket string) {
	r.fill(bucket, "f/a")
	stranger, nobody := r.signIn(linkCredentials(r.linkOfNewKey("stranger", nil))), caller{t: t, origin: r.origin}
	at := url.QueryEscape(time.Now().Add(time.Second).Format(time.RFC3339))
	task := replyTo[struct{ Task string }](admin, "POST folder-restore?bucket=refused&at="+at, "").Task
	upload := sendParts(admin, "?bucket=refused&name=f/a&prefix=f/", "x")
	revision := r.stat(bucket, "f/a").Revision.String()
	query := fmt.Sprintf("%s&part=1&to=g/&newest=%s&revision=%[2]s&at=%s&task=%s&seconds=1&origin=%s", upload, revision, at, task, r.origin)
	for _, route := range []string{
		"GET find", "POST move", "GET details", "PATCH details", "GET folder", "DELETE folder", "POST folder-move", "GET folder-restore-plan", "POST folder-restore",
		"GET folder-restore", "DELETE folder-restore", "POST upload", "PUT part", "PUT upload", "DELETE upload", "GET uploads", "GET link", "GET preview",
	} {
		stranger.expect(403, route+query, "{}")
		nobody.expect(401, route+query, "{}")
	}
	zipOf(stranger, 403, "bucket=refused", "f/a")
	zipOf(nobody, 401, "bucket=refused", "")
	if kinds, _ := stranger.expect(200, "GET bucket-kinds", ""); strings.Contains(kinds, bucket) {
		t.Errorf("a key without rights is told of %s", kinds)
	}
	admin.expect(400, "GET folder-restore-plan?bucket=refused&at=2999-01-01T00:00:00Z", "")
	admin.expect(400, "DELETE folder-restore?bucket=refused&task=other/1", "")
	r.wantNames(bucket, "f/a")
}
