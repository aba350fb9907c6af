package client

import (
	"context"
	"fmt"
	"io"
	"iter"
	"os"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/storage"
)

// BlobID is a blob's multihash, in base58. For a blob with no links it is the hash
// of its data, under the bucket's hash function.
type BlobID string

func (id BlobID) hash() (storage.Hash, error) {
	hash, err := storage.ParseHash(string(id))
	if err != nil {
		return hash, wire.Errorf(wire.Invalid, "%v", err)
	}
	return hash, nil
}

// Blob is immutable data that is named by its hash. It lives in one bucket, for as
// long as it is pinned or another blob there links to it.
type Blob struct {
	ID      BlobID    `json:"id"`
	Size    int64     `json:"size"`
	Created time.Time `json:"created"`
	Links   []BlobID  `json:"links,omitempty"`
	Pinned  bool      `json:"pinned"`
	// Copies is the least number of copies that its pin asks for, if any.
	Copies int `json:"copies,omitempty"`
	// Referrers counts the links to it.
	Referrers int `json:"referrers"`
}

// PutBlob stores and pins a blob that keeps the linked ones alive. The hash says
// where it goes, so a source that cannot seek is first copied to a temporary file.
func (c *Client) PutBlob(ctx context.Context, bucket string, source io.Reader, links ...BlobID) (BlobID, error) {
	hashes := make([]storage.Hash, len(links))
	for i, link := range links {
		var err error
		if hashes[i], err = link.hash(); err != nil {
			return "", err
		}
	}
	seeker, ok := source.(io.ReadSeeker)
	if ok {
		_, err := seeker.Seek(0, io.SeekCurrent)
		ok = err == nil
	}
	if !ok {
		file, err := spool(source)
		if err != nil {
			return "", fmt.Errorf("copying the source to a temporary file: %w", err)
		}
		defer file.Close()
		seeker = file
	}
	hash, err := c.session.PutBlob(ctx, bucket, seeker, hashes)
	if err != nil {
		return "", err
	}
	return BlobID(hash.String()), nil
}

// spool copies the source to a file that has no name, and so goes when it is closed.
func spool(source io.Reader) (*os.File, error) {
	file, err := os.CreateTemp("", "ringstore-blob-")
	if err != nil {
		return nil, err
	}
	if err = os.Remove(file.Name()); err == nil {
		_, err = io.Copy(file, source)
	}
	if err == nil {
		_, err = file.Seek(0, io.SeekStart)
	}
	if err != nil {
		file.Close()
		return nil, err
	}
	return file, nil
}

// GetBlob writes the blob's data. It fails with ErrDamaged, at the end, if what was
// stored under the ID does not have that hash.
func (c *Client) GetBlob(ctx context.Context, bucket string, id BlobID, target io.Writer) error {
	hash, err := id.hash()
	if err != nil {
		return err
	}
	return c.session.GetBlob(ctx, bucket, hash, target)
}

// StatBlob describes a blob.
func (c *Client) StatBlob(ctx context.Context, bucket string, id BlobID) (Blob, error) {
	hash, err := id.hash()
	if err != nil {
		return Blob{}, err
	}
	found, err := c.session.StatBlob(ctx, bucket, hash)
	if err != nil {
		return Blob{}, err
	}
	v := found.Versions[0]
	blob := Blob{ID: id, Size: v.Size, Created: timeOf(v.Modified), Pinned: found.Blob.Pinned, Copies: found.Blob.Copies, Referrers: found.Referrers}
	for _, link := range found.Blob.Links {
		blob.Links = append(blob.Links, BlobID(link.String()))
	}
	return blob, nil
}

// PinBlob keeps a blob until UnpinBlob. Unless copies is zero, it returns once the
// blob's data is as safe as that many copies.
func (c *Client) PinBlob(ctx context.Context, bucket string, id BlobID, copies int) error {
	hash, err := id.hash()
	if err != nil {
		return err
	}
	return c.session.PinBlob(ctx, bucket, hash, copies)
}

// UnpinBlob lets a blob go as soon as no other links to it.
func (c *Client) UnpinBlob(ctx context.Context, bucket string, id BlobID) error {
	hash, err := id.hash()
	if err != nil {
		return err
	}
	return c.session.UnpinBlob(ctx, bucket, hash)
}

// Blobs yields the IDs of the bucket's blobs.
func (c *Client) Blobs(ctx context.Context, bucket string) iter.Seq2[BlobID, error] {
	return func(yield func(BlobID, error) bool) {
		for entry, err := range c.List(ctx, bucket, &ListOptions{Prefix: record.BlobPrefix}) {
			if !yield(BlobID(entry.Name[min(len(entry.Name), len(record.BlobPrefix)):]), err) {
				return
			}
		}
	}
}
