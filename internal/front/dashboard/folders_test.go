package dashboard_test

import (
	"archive/zip"
	"cmp"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/ringstore/ringstore/client"
)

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
	admin.refused(400, "POST folder-move?bucket=move&prefix=a/&to=b", "", "ends with a slash")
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
	if got := steps(admin, "POST folder-move?bucket=move-sealed&prefix=b/&to_bucket=move&to="); got.Done != 5 || got.Left != 0 {
		t.Errorf("the move to a bucket's top gives %+v", got)
	}
	r.wantNames(bucket, "1", "2", "a/2", "in/3", "large")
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
