package dashboard_test

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/chromedp"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/front/dashboard"
)

func TestUploads(t *testing.T) {
	t.Parallel()
	playAll(t, act{"dropped", dropFolder}, act{"taken", uploadOverOthers}, act{"large", uploadLargeFile}, act{"cancelled", cancelLargeFile},
		act{"session", endSessionDuringUpload}, act{"other-key", changeKeyDuringUpload}, act{"halted", loseNodeDuringUploads}, act{"slow", useSlowNetwork})
}

// writeTree makes files that hold their paths, and folders for the paths that end with a slash.
func writeTree(t *testing.T, paths ...string) (root string) {
	root = t.TempDir()
	for _, path := range paths {
		must(t, os.MkdirAll(filepath.Dir(root+"/"+path), 0o700))
		if !strings.HasSuffix(path, "/") {
			must(t, os.WriteFile(root+"/"+path, []byte(path), 0o600))
		}
	}
	return root
}

func (b *tab) drop(paths ...string) {
	for _, kind := range []input.DispatchDragEventType{"dragEnter", "dragOver", "drop"} {
		_, err := chromedp.Call(b.ctx, input.DispatchDragEvent, input.DispatchDragEventParams{
			Type: kind, X: 300, Y: 400, Data: &input.DragData{Items: []*input.DragDataItem{}, Files: paths, DragOperationsMask: 1},
		})
		must(b.t, err)
	}
}

func dropFolder(t *testing.T, s *scene) {
	// A browser reads a folder by the hundred.
	want := append(append([]string{"loose.txt", "trip/empty/"}, numbered("trip/in/%03d", 101)...), "trip/ä b.txt")
	root := writeTree(t, want...)
	held, release := hold(t)
	s.relay.plan("PUT object", held, held, held)
	s.see("#objects", "Nothing is here")
	s.drop(root+"/trip", root+"/loose.txt")
	s.see("#uploads", "Uploading: 0 of 104 done")
	s.visit("Buckets")
	s.see("#uploads", "Uploading: 0 of 104 done")
	s.press(s.bucket)
	s.see("#objects", "Nothing is here")
	release()
	s.see("#uploads", "Uploaded 104 files")
	s.lists("loose.txt", "trip/")
	if s.ring.wantNames(s.bucket, want...); s.ring.read(s.bucket, "trip/ä b.txt") != "trip/ä b.txt" || s.ring.stat(s.bucket, "loose.txt").ContentType != "text/plain" {
		t.Error("a dropped file has other data, or lacks its type")
	}

	s.do(chromedp.SetUploadFiles(chromedp.CSS("input[webkitdirectory]"), []string{writeTree(t, "picked/a/b") + "/picked"}))
	s.lists("loose.txt", "picked/", "trip/")
	if got := s.ring.read(s.bucket, "picked/a/b"); got != "picked/a/b" {
		t.Errorf("a picked folder's file holds %q", got)
	}
}

func uploadOverOthers(t *testing.T, s *scene) {
	s.ring.fill(s.bucket, "a", "b", "c")
	s.uploadAll("new", "a", "b", "c", "d")
	s.see("#uploads", "3 exist already")
	s.press("Skip a")
	// What is written after the question was put is asked about again.
	s.ring.put(s.bucket, "b", "newest")
	s.press("Replace all")
	s.see("#uploads", "Uploaded 2 of 4 files")
	s.see("#uploads li", "Exists, with 6 B")
	s.press("Skip b")
	s.see("#uploads", "2 skipped")
	for name, want := range map[string]string{"a": "a", "b": "newest", "c": "new", "d": "new"} {
		if got := s.ring.read(s.bucket, name); got != want {
			t.Errorf("%s holds %q, want %q", name, got, want)
		}
	}
}

const partBytes = 8 << 20

func uploadLargeFile(t *testing.T, s *scene) {
	data := randomText(2*partBytes + 1)
	s.relay.plan("PUT part 2", func(w http.ResponseWriter, r *http.Request, _ func(http.ResponseWriter)) {
		_, _ = io.Copy(io.Discard, r.Body)
		http.Error(w, `{"error": "the disks are full"}`, http.StatusInsufficientStorage)
	})
	s.relay.plan("PUT upload", loseReply)
	s.upload("film.mp4", data)
	s.see("#uploads", "The disks are full.")
	s.press("Retry film.mp4")
	s.see("#uploads", "Uploaded 1 file")
	s.see("#objects", "16 MiB")
	if s.ring.read(s.bucket, "film.mp4") != data || s.relay.seen("PUT part 1") != 1 || s.relay.seen("PUT part") != 4 || s.relay.seen("PUT upload") != 2 {
		t.Errorf("the file has other data, or took %d calls for parts and %d to complete", s.relay.seen("PUT part"), s.relay.seen("PUT upload"))
	}
}

// stallAtSecondPart begins a large upload, and returns once the first part is stored.
func (s *scene) stallAtSecondPart(name, data string) (release func()) {
	held, release := hold(s.t)
	s.relay.reset()
	s.relay.plan("PUT part 2", held)
	s.upload(name, data)
	s.until("the second part", func() bool { return s.relay.seen("PUT part 2") == 1 })
	return release
}

func (s *scene) unfinished() int {
	return len(replyTo[[]struct{}](s.ring.signInAdmin(), "GET uploads?bucket="+s.bucket, ""))
}

func cancelLargeFile(t *testing.T, s *scene) {
	release := s.stallAtSecondPart("large", strings.Repeat("x", partBytes+1))
	if s.eval("!dispatchEvent(new Event('beforeunload', { cancelable: true }))") != "true" || s.unfinished() != 1 {
		t.Error("the tab can be closed unasked, or the upload is not listed")
	}
	s.press("Cancel large")
	release()
	s.see("#uploads", "1 cancelled")
	s.until("the parts to be freed", func() bool { return s.unfinished() == 0 })
	s.ring.wantNames(s.bucket)

	sendParts(s.ring.signInAdmin(), "?bucket="+s.bucket+"&name=left", "behind")
	s.press("Unfinished uploads")
	s.press("Discard left")
	s.see("dialog", "There are none")
	s.confirm("Close")
}

// useKey signs in a new key that may read and write the bucket, and returns its access key.
func (s *scene) useKey(name string) string {
	key, err := s.ring.admin.CreateKey(s.t.Context(), name, nil)
	must(s.t, err)
	must(s.t, s.ring.admin.Allow(s.t.Context(), name, s.bucket, client.Read|client.Write))
	s.signInAnew(s.relay.URL, s.ring.signIn(linkCredentials(dashboard.Link("", key.AccessKey, key.SecretKey, time.Now().Add(time.Minute)))).token, key.AccessKey)
	return key.AccessKey
}

func (b *tab) signInWith(accessKey, secret string) {
	b.t.Helper()
	b.see("h1", "Sign in")
	b.typeIn("access_key", accessKey)
	b.typeIn("secret_key", secret+"\r")
}

func endSessionDuringUpload(t *testing.T, s *scene) {
	data, accessKey := randomText(2*partBytes), s.useKey("phone")
	release := s.stallAtSecondPart("private.mov", data)
	rotated, err := s.ring.admin.RotateKey(t.Context(), "phone", 0)
	must(t, err)
	release()
	s.see("#uploads", "1 upload will go on when you sign in again")
	if shown := s.text("body"); strings.Contains(shown, "private.mov") {
		t.Errorf("the sign-in page shows a name:\n%s", shown)
	}
	s.signInWith(accessKey, rotated.SecretKey)
	s.see("#uploads", "Uploaded 1 file")
	s.lists("private.mov")
	if s.ring.read(s.bucket, "private.mov") != data || s.relay.seen("PUT part 1") != 1 {
		t.Errorf("the file has other data, or its first part was sent %d times", s.relay.seen("PUT part 1"))
	}
}

func changeKeyDuringUpload(t *testing.T, s *scene) {
	s.useKey("lost")
	held, release := hold(t)
	s.relay.plan("PUT object", held, held, held)
	s.uploadAll("x", numbered("%d", 5)...)
	s.until("three uploads", func() bool { return s.relay.seen("PUT object") == 3 })
	must(t, s.ring.admin.DeleteKey(t.Context(), "lost"))
	release()
	s.see("#uploads", "5 uploads will go on")
	s.signInWith(s.ring.admin.Profile().AccessKey, s.ring.admin.Profile().SecretKey)
	s.see("#notices", "5 uploads were cancelled, because another key has signed in")
	s.see("#objects", "Nothing is here")
	if s.ring.wantNames(s.bucket); s.relay.seen("PUT object") != 3 {
		t.Errorf("%d files were sent", s.relay.seen("PUT object"))
	}
}

func loseNodeDuringUploads(t *testing.T, s *scene) {
	// The pauses between tries are cut short, and no other timer is.
	s.eval("((real) => window.setTimeout = (run, time) => real(run, [1000, 2000, 4000].includes(time) && run.name === '' ? 10 : time))(setTimeout) && 0")
	down := make([]mishap, 1000)
	for i := range down {
		down[i] = badGateway
	}
	s.relay.plan("PUT object", down...)
	s.uploadAll("x", numbered("%02d", 12)...)
	s.see("#uploads", "Uploads are paused: 0 of 12 done")
	if tries := s.relay.seen("PUT object"); tries != 3*4 {
		t.Errorf("a node that does not answer was sent %d files", tries)
	}
	s.relay.reset()
	s.press("Retry all")
	s.see("#uploads", "Uploaded 12 files")
	s.lists(numbered("%02d", 12)...)
}

// This step goes straight to the node, which alone decides what a sender hears of an early refusal.
func useSlowNetwork(t *testing.T, s *scene) {
	skipUnlessLong(t)
	s.ring.createBucket("tight", client.Policy{Quota: 1 << 10})
	s.ring.fill(s.bucket, "in/a", "other")
	s.signInAnew(s.ring.origin, s.ring.signInAdmin().token, "admin")
	s.throttle(&network.Conditions{Latency: 150, DownloadThroughput: 1 << 20, UploadThroughput: 1 << 20})
	defer s.throttle()

	data := randomText(1 << 20)
	s.upload("slow", data)
	s.until("a meter between the ends", func() bool {
		return s.count("#uploads .meter:not([aria-valuenow='0'], [aria-valuenow='100'])") == "1"
	})
	// The list that is asked for last is the one that stays.
	s.press("Sort by name")
	s.press("in/")
	s.lists("a")
	s.see("#uploads", "Uploaded 1 file")
	s.press(s.bucket + "/")
	s.lists("slow", "other", "in/")
	s.download("slow", data)

	s.throttle(&network.Conditions{Latency: 20, DownloadThroughput: -1, UploadThroughput: 4 << 20})
	s.eval("location.hash = '#/objects?bucket=tight'")
	s.see("#objects", "Nothing is here")
	s.upload("too large", strings.Repeat("x", 7<<20))
	s.see("#uploads .failure", "quota")
	s.press("Cancel all")
}

// uploadUnanswered uploads files that hold "sent". The node's answers are kept from the page
// until release() is called in it.
func (b *tab) uploadUnanswered(bucket string, names ...string) {
	b.press(bucket)
	b.see("#objects", "Nothing is here")
	b.eval(`(window.answers = [], window.release = () => answers.forEach((answer) => answer()), Object.defineProperty(XMLHttpRequest.prototype, 'onloadend', { set(answer) {
		this.addEventListener('loadend', () => answers.push(answer));
	} }), 0)`)
	b.uploadAll("sent", names...)
	b.until("the node's answers", func() bool { return b.eval("answers.length") == fmt.Sprint(min(3, len(names))) })
}

func cancelUploads(_ *testing.T, b *tab, r *testRing, bucket string) {
	b.uploadUnanswered(bucket, "a", "b", "c", "d", "e")
	b.press("Cancel all")
	b.eval("release()")
	b.see("#uploads", "Uploaded 3 of 5 files")
	b.see("#uploads", "2 cancelled")
	b.lists("a", "b", "c")
	r.wantNames(bucket, "a", "b", "c")
}

func cancelSentUpload(t *testing.T, b *tab, r *testRing, bucket string) {
	b.uploadUnanswered(bucket, "a")
	r.wantData(bucket, "sent")
	if b.see("#uploads", "Storing…"); strings.Contains(b.text("#uploads"), "Cancel") {
		t.Error("an upload that has been stored can still be cancelled")
	}
	b.eval("release()")
	b.see("#objects", "4 B")
}
