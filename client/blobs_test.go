package client_test

import (
	"bytes"
	"fmt"
	"io"
	"log"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/ringstore/ringstore/client"
)

// A blob that is not pinned lives for as long as another links to it.
func ExampleClient_PutBlob() {
	ctx, c, done := withBucket("library", client.Policy{})
	defer done()

	chapter, err := c.PutBlob(ctx, "library", strings.NewReader("Chapter one\n"))
	if err == nil {
		_, err = c.PutBlob(ctx, "library", strings.NewReader("Contents\n"), chapter)
	}
	if err == nil {
		err = c.UnpinBlob(ctx, "library", chapter)
	}
	if err == nil {
		err = c.GetBlob(ctx, "library", chapter, os.Stdout)
	}
	if err != nil {
		log.Fatal(err)
	}
	blob, err := c.StatBlob(ctx, "library", chapter)
	fmt.Println(blob.Pinned, blob.Referrers, err)
	// Output:
	// Chapter one
	// false 1 <nil>
}

func TestABlobHasOneNameWhetherOrNotItsSourceCanSeek(t *testing.T) {
	b, ctx, data := newBucket(t, client.Policy{}), t.Context(), noise(1, 200_000)
	piped, err := b.PutBlob(ctx, b.name, io.MultiReader(bytes.NewReader(data)))
	must(t, err)
	whole, err := b.PutBlob(ctx, b.name, bytes.NewReader(data))
	must(t, err)
	var got bytes.Buffer
	must(t, b.GetBlob(ctx, b.name, piped, &got))
	if listed := gather(t, b.Blobs(ctx, b.name)); !slices.Equal(listed, []client.BlobID{whole}) || piped != whole || !bytes.Equal(got.Bytes(), data) {
		t.Errorf("stored %s and %s, listed %v, and read %d bytes", piped, whole, listed, got.Len())
	}
	fails(t, b.GetBlob(ctx, b.name, "not a hash", &got), client.ErrInvalid)
}
