package session

import (
	"context"
	"errors"
	"io"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/storage"
)

// blobHasher works out a blob's hash from its data.
type blobHasher struct {
	data  *storage.Hasher
	start []byte
}

func newBlobHasher(algorithm storage.Algorithm) *blobHasher {
	return &blobHasher{data: storage.NewHasher(algorithm)}
}

func (h *blobHasher) Write(p []byte) (int, error) {
	h.start = append(h.start, p[:min(len(p), len(record.BlobMagic)-len(h.start))]...)
	return h.data.Write(p)
}

func (h *blobHasher) sum(links []storage.Hash) storage.Hash {
	return record.BlobHash(h.data.Sum(), h.start, links)
}

func blobAddress(bucket string, hash storage.Hash) api.Address {
	return api.Address{Bucket: bucket, Name: record.BlobName(hash)}
}

// PutBlob stores and pins a blob that keeps the linked ones alive, and returns its
// hash. It reads the source twice, since the hash says where the blob goes.
func (s *Session) PutBlob(ctx context.Context, bucket string, source io.ReadSeeker, links []storage.Hash) (storage.Hash, error) {
	var algorithm storage.Algorithm
	if b, err := s.view().NamedBucket(bucket); err == nil {
		algorithm = b.Policy.Hash
	} else if view, err := s.Hello(ctx, true); err != nil {
		return storage.Hash{}, err
	} else if b, err := view.State.NamedBucket(bucket); err == nil {
		algorithm = b.Policy.Hash
	}
	hasher := newBlobHasher(algorithm)
	size, err := io.Copy(hasher, source)
	if err == nil {
		_, err = source.Seek(-size, io.SeekCurrent)
	}
	if err != nil {
		return storage.Hash{}, &SourceError{Err: err}
	}
	hash := hasher.sum(links)
	if err := s.PinBlob(ctx, bucket, hash, 0); !errors.Is(err, wire.NotFound) {
		return hash, err
	}

	address, again := blobAddress(bucket, hash), newBlobHasher(algorithm)
	c := s.cut(io.TeeReader(source, again), size)
	_, err = s.upload(ctx, api.Write{Address: address, Begin: &api.Begin{Size: size}}, chunksInFlight, func(u *uploader) error {
		err := c.next()
		if err == nil {
			err = u.addAll(c)
		}
		if err == nil && again.sum(links) != hash {
			err = &SourceError{Err: errors.New("it changed while it was being read")}
		}
		return err
	}, func(staged *api.Staged) (*record.Version, error) {
		return s.revise(ctx, api.Write{Address: address, Commit: &api.Commit{Staged: *staged, Links: links}})
	})
	return hash, err
}

// GetBlob writes a blob's data, and checks at its end that it has the hash.
func (s *Session) GetBlob(ctx context.Context, bucket string, hash storage.Hash, out io.Writer) error {
	object, err := s.StatBlob(ctx, bucket, hash)
	if err != nil {
		return err
	}
	hasher := newBlobHasher(hash.Algorithm)
	err = s.Get(ctx, blobAddress(bucket, hash), ReadOptions{}, Range(0, -1), func(*record.Version, Span) (io.Writer, error) {
		return io.MultiWriter(out, hasher), nil
	})
	if err == nil && hasher.sum(object.Blob.Links) != hash {
		err = wire.Errorf(wire.Damaged, "what was stored as the blob %s has another hash", hash)
	}
	return err
}

// StatBlob describes a blob.
func (s *Session) StatBlob(ctx context.Context, bucket string, hash storage.Hash) (*api.Object, error) {
	object, err := s.read(ctx, api.Read{Address: blobAddress(bucket, hash)})
	if err == nil && object.Blob == nil {
		err = wire.Errorf(wire.Invalid, "a node described no blob")
	}
	return object, err
}

// PinBlob keeps a blob, in at least the given number of copies if that is not zero.
func (s *Session) PinBlob(ctx context.Context, bucket string, hash storage.Hash, copies int) error {
	_, err := s.write(ctx, api.Write{Address: blobAddress(bucket, hash), Pin: &api.Pin{Copies: copies}})
	return err
}

// UnpinBlob lets a blob go as soon as no other links to it.
func (s *Session) UnpinBlob(ctx context.Context, bucket string, hash storage.Hash) error {
	_, err := s.write(ctx, api.Write{Address: blobAddress(bucket, hash), Pin: &api.Pin{Lift: true}})
	return err
}
