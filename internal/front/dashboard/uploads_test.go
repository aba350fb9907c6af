package dashboard_test

import (
	"errors"
	"testing"

	"github.com/ringstore/ringstore/client"
)

// uploadUnanswered uploads files that hold "sent". The node's answer to the first is kept
// from the page until release() is called in it.
func (b *tab) uploadUnanswered(bucket string, names ...string) {
	b.press(bucket)
	b.see("#objects", "Nothing is here")
	b.eval(`Object.defineProperty(XMLHttpRequest.prototype, 'onload', { set(answer) {
		this.addEventListener('load', () => { window.release = answer; });
	} })`)
	b.uploadAll("sent", names...)
	b.until("the node's answer", func() bool { return b.eval("!!window.release") == "true" })
}

func cancelUploads(t *testing.T, b *tab, r *testRing, bucket string) {
	b.uploadUnanswered(bucket, "a", "b", "c")
	b.press("Cancel")
	b.eval("release()")
	b.see("#notices", "2 files not sent")
	b.see("#objects", "4 B")
	if _, err := r.admin.Stat(t.Context(), bucket, "b", nil); !errors.Is(err, client.ErrNotFound) {
		t.Errorf("a file that was cancelled gives %v", err)
	}
}

func cancelSentUpload(t *testing.T, b *tab, r *testRing, bucket string) {
	b.uploadUnanswered(bucket, "a")
	r.wantData(bucket, "sent")
	if b.count(".notice button:enabled") != "0" {
		t.Error("an upload that has been stored can still be cancelled")
	}
	b.eval("release()")
	b.see("#objects", "4 B")
}
