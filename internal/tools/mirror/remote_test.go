package mirror

import (
	"bytes"
	"cmp"
	"crypto/md5"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ringstore/ringstore/internal/sdk/remote"
	"github.com/ringstore/ringstore/internal/tools/folder"
)

// oddStore is a remote named "odd" that answers as the handler does.
func oddStore(t *testing.T, handler http.HandlerFunc) Location {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	t.Setenv("RINGSTORE_REMOTES", filepath.Join(t.TempDir(), "remotes.yaml"))
	if err := remote.Add(remote.Remote{Name: "odd", Endpoint: server.URL, AccessKey: "a", SecretKey: "s"}, false); err != nil {
		t.Fatal(err)
	}
	return Location{Remote: "odd", Folder: folder.Folder{Bucket: "b"}}
}

func listing(truncated bool, keys ...string) string {
	text := fmt.Sprintf("<ListBucketResult><IsTruncated>%t</IsTruncated>", truncated)
	for _, key := range keys {
		text += fmt.Sprintf(`<Contents><Key>%s</Key><Size>4</Size><LastModified>2020-01-01T00:00:00Z</LastModified></Contents>`, key)
	}
	return text + "</ListBucketResult>"
}

func TestNothingIsDeletedUnlessTheSourceWasReadWhole(t *testing.T) {
	for name, c := range map[string]struct{ listing, data, says string }{
		"sound":              {listing(false, "m"), "data", ""},
		"a listing cut off":  {listing(true, "m"), "data", "cut short"},
		"out of order":       {listing(false, "m", "a"), "data", "out of order"},
		"not S3":             {"<html></html>", "", "cut short"},
		"damaged data":       {listing(false, "m"), "dada", "nothing was deleted"},
		"data that is cut":   {listing(false, "m"), "da", "nothing was deleted"},
		"an object withheld": {listing(false, "m"), "", "nothing was deleted"},
	} {
		t.Run(name, func(t *testing.T) {
			from, dir := oddStore(t, func(w http.ResponseWriter, r *http.Request) {
				if r.URL.Query().Has("list-type") {
					fmt.Fprint(w, c.listing)
				} else if c.data == "" {
					w.WriteHeader(http.StatusForbidden)
				} else {
					w.Header().Set("ETag", fmt.Sprintf(`"%x"`, md5.Sum([]byte("data"))))
					w.Header().Set("Content-Length", "4")
					fmt.Fprint(w, c.data)
				}
			}), t.TempDir()
			if err := os.WriteFile(filepath.Join(dir, "a"), nil, 0o644); err != nil {
				t.Fatal(err)
			}
			s, err := New(nil, from, Location{Dir: dir}, Options{Delete: true})
			if err == nil {
				_, err = s.Run(t.Context())
			}
			if (err == nil) != (c.says == "") || err != nil && !strings.Contains(err.Error(), c.says) {
				t.Errorf("sync said %v, want %q", err, c.says)
			}
			if _, err := os.Stat(filepath.Join(dir, "a")); (err == nil) == (c.says == "") {
				t.Errorf("the file that the source lacks: %v", err)
			}
			if data, err := os.ReadFile(filepath.Join(dir, "m")); string(data) != "data" && (err == nil || c.says == "") {
				t.Errorf("the copy has %q, %v", data, err)
			}
		})
	}
}

func TestHistoriesAreInOrder(t *testing.T) {
	element := func(kind, id string, second int) string {
		return fmt.Sprintf("<%s><Key>k</Key><VersionId>%s</VersionId><LastModified>2020-01-01T00:00:0%dZ</LastModified></%[1]s>", kind, id, second)
	}
	for name, c := range map[string]struct{ page, want string }{
		"mixed, in one second": {element("Version", "c", 1) + element("DeleteMarker", "b", 1) + element("Version", "a", 1), "cba"},
		"markers apart":        {element("DeleteMarker", "b", 2) + element("Version", "c", 3) + element("Version", "a", 1), "cba"},
		"no versioning":        {"", "-"},
	} {
		at := oddStore(t, func(w http.ResponseWriter, r *http.Request) {
			if !r.URL.Query().Has("versions") {
				fmt.Fprint(w, listing(false, "k"))
			} else if c.page == "" {
				w.WriteHeader(http.StatusNotImplemented)
			} else {
				fmt.Fprintf(w, "<ListVersionsResult><IsTruncated>false</IsTruncated>%s</ListVersionsResult>", c.page)
			}
		})
		source, err := new(Sync).storeAt(nil, at, false)
		if err != nil {
			t.Fatal(err)
		}
		got := ""
		for history, err := range source.(historian).histories(t.Context()) {
			if err != nil {
				t.Fatal(err)
			}
			for _, e := range history {
				got += cmp.Or(e.version, "-")
			}
		}
		if got != c.want {
			t.Errorf("%s: the order is %q, want %q", name, got, c.want)
		}
	}
}

func TestAFileThatChangesUnderAReadIsNotTakenForWhole(t *testing.T) {
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "f"), []byte("before"), 0o644); err != nil {
		t.Fatal(err)
	}
	_, data, err := (&disk{dir: dir, options: &Options{}}).open(t.Context(), entry{path: "f"})
	if err = errors.Join(err, os.Truncate(filepath.Join(dir, "f"), 2)); err != nil {
		t.Fatal(err)
	}
	defer data.Close()
	if _, err := io.ReadAll(data); !errors.Is(err, errChanged) {
		t.Errorf("the read ended with %v", err)
	}
}

func TestTheBandwidthIsKept(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		began := time.Now()
		_, err := io.Copy(io.Discard, meteredReader{t.Context(), newMeter(1<<20, nil), bytes.NewReader(make([]byte, 4<<20+meterBurst))})
		if took := time.Since(began).Round(time.Millisecond); err != nil || took != 4*time.Second {
			t.Errorf("4 MiB at 1 MiB a second took %v of simulated time: %v", took, err)
		}
	})
}
