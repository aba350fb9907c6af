// Package multipart makes an object of parts that are stored one by one.
//
// An upload and each of its parts are hidden objects, so they are as durable as any,
// and any node serves them. Completing refers to the parts' chunks, and commits the
// object in one transaction with the deletion of the upload: it happens once or, if an
// abort comes first, never. A part whose upload is gone is garbage for good.
package multipart

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"strconv"
	"strings"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/policy"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

const (
	format = 1
	// An upload's name is uploadPrefix, the object's name shifted, a zero and the ID. A part's
	// has partPrefix instead, and its number at the end.
	uploadPrefix = record.MultipartPrefix + "u"
	partPrefix   = record.MultipartPrefix + "p"
	idBytes      = 32
	numberBytes  = 5
	// partsAtOnce bounds the parts that are read or deleted together.
	partsAtOnce = 32
)

// ErrNoUpload is an upload that was never begun, or has ended.
var ErrNoUpload = errors.New("the upload does not exist: it may have been aborted or completed")

// Upload names a multipart upload to an object. IDs sort as the uploads began.
type Upload struct {
	api.Address
	ID string
}

// Plan is what was said of the object when its upload began. Its checksum has no sum yet.
type Plan struct {
	api.Put `cbor:"1,keyasint"`
	// Initiator is the ID of the key that began it.
	Initiator string `cbor:"2,keyasint"`
	// Facts are what the first request said of the object, by which the later ones are judged too.
	Facts []policy.Fact `cbor:"3,keyasint,omitempty"`
}

func (u Upload) under(prefix string) api.Address {
	return api.Address{Bucket: u.Bucket, Name: prefix + shifted(u.Name, 1) + "\x00" + u.ID}
}

// shifted moves the bytes of a name by one. That keeps the order of UTF-8, which has no
// byte above 0xf4, and leaves the zero free to end a name.
func shifted(name string, by int) string {
	moved := []byte(name)
	for i, b := range moved {
		if b != record.Hidden[0] {
			moved[i] = byte(int(b) + by)
		}
	}
	return string(moved)
}

// PartAddress is where a part is stored.
func (u Upload) PartAddress(number int) api.Address {
	at := u.under(partPrefix)
	at.Name += fmt.Sprintf("%0*d", numberBytes, number)
	return at
}

// parse reads an upload's name after its prefix.
func parse(bucket, name string) (Upload, bool) {
	end := len(name) - idBytes - 1
	if end < 1 || name[end] != 0 {
		return Upload{Address: api.Address{Bucket: bucket}}, false
	}
	return Upload{Address: api.Address{Bucket: bucket, Name: shifted(name[:end], -1)}, ID: name[end+1:]}, true
}

// StoredAt returns the upload whose plan is stored at the address, if it is a plan's.
func StoredAt(at api.Address) (Upload, bool) {
	return parse(at.Bucket, strings.TrimPrefix(at.Name, uploadPrefix))
}

// OwnerOfPart returns the upload of the part at the address, if it is a part's.
func OwnerOfPart(at api.Address) (_ Upload, isPart bool) {
	rest, isPart := strings.CutPrefix(at.Name, partPrefix)
	u, _ := parse(at.Bucket, rest[:max(0, len(rest)-numberBytes)])
	return u, isPart
}

// Begin starts an upload.
func Begin(ctx context.Context, s *session.Session, to api.Address, plan Plan) (Upload, error) {
	if err := errors.Join(record.CheckName(to.Name), plan.Validate()); err != nil {
		return Upload{}, err
	}
	u := Upload{Address: to, ID: fmt.Sprintf("%016x%016x", s.Tick(), s.Runtime().Random())}
	data := wire.Seal(format, &plan)
	_, err := s.Put(ctx, u.under(uploadPrefix), bytes.NewReader(data), session.PutOptions{Size: int64(len(data))})
	return u, err
}

func orNoUpload(err error) error {
	if errors.Is(err, wire.NotFound) {
		return ErrNoUpload
	}
	return err
}

// Plan reads the upload's plan.
func (u Upload) Plan(ctx context.Context, s *session.Session) (*Plan, error) {
	if len(u.ID) != idBytes {
		return nil, ErrNoUpload
	}
	var data bytes.Buffer
	err := s.Get(ctx, u.under(uploadPrefix), session.ReadOptions{}, session.Range(0, -1), func(*record.Version, session.Span) (io.Writer, error) { return &data, nil })
	if err != nil {
		return nil, orNoUpload(err)
	}
	return wire.Unseal[Plan](format, data.Bytes())
}

// Check returns ErrNoUpload if the upload has ended.
func (u Upload) Check(ctx context.Context, s *session.Session) error {
	_, err := s.Stat(ctx, u.under(uploadPrefix), session.ReadOptions{})
	return orNoUpload(err)
}

// Put stores a part of an upload whose plan the caller has read, in place of any
// other with the number.
func (u Upload) Put(ctx context.Context, s *session.Session, number int, data io.Reader, o session.PutOptions) (*record.Version, error) {
	part, err := s.Put(ctx, u.PartAddress(number), data, o)
	if err != nil {
		return nil, err
	}
	if err = u.Check(ctx, s); errors.Is(err, ErrNoUpload) {
		_, _ = s.Delete(ctx, u.PartAddress(number), record.Condition{}) // a janitor makes up for a failure
	}
	return part, err
}

// Part is a part as a listing shows it.
type Part struct {
	Number int
	record.Summary
}

// Parts yields the parts whose numbers are above the given one.
func (u Upload) Parts(ctx context.Context, s *session.Session, after int) iter.Seq2[Part, error] {
	return func(yield func(Part, error) bool) {
		all := u.under(partPrefix)
		for listed, err := range s.All(ctx, api.List{Address: all, Start: u.PartAddress(min(after, record.MaxParts) + 1).Name}) {
			number, malformed := strconv.Atoi(strings.TrimPrefix(listed.Name, all.Name))
			if (err != nil || malformed == nil) && !yield(Part{Number: number, Summary: listed.Summary}, err) {
				return
			}
		}
	}
}

// Stat describes a part.
func (u Upload) Stat(ctx context.Context, s *session.Session, number int) (*record.Version, error) {
	return s.Stat(ctx, u.PartAddress(number), session.ReadOptions{})
}

// Abort ends the upload, and frees its parts.
func (u Upload) Abort(ctx context.Context, s *session.Session) error {
	if len(u.ID) != idBytes {
		return ErrNoUpload
	}
	if _, err := s.Delete(ctx, u.under(uploadPrefix), record.Condition{}); err != nil {
		return orNoUpload(err)
	}
	u.dropParts(ctx, s)
	return nil
}

// dropParts has no error to give: it only hastens what a janitor would do.
func (u Upload) dropParts(ctx context.Context, s *session.Session) {
	deletes := sched.NewGroup(s.Runtime(), partsAtOnce)
	for part, err := range u.Parts(ctx, s, 0) {
		if err != nil || deletes.Go(func() error {
			_, err := s.Delete(ctx, u.PartAddress(part.Number), record.Condition{})
			return err
		}) != nil {
			break
		}
	}
	_ = deletes.Wait()
}

// Begun is an upload as a listing shows it.
type Begun struct {
	Upload
	// At is in Unix nanoseconds.
	At int64
}

// List yields, in order of name and then of ID, the uploads to names with a prefix that
// come after the given one. One with no ID stands for all uploads to its name.
func List(ctx context.Context, s *session.Session, prefix api.Address, after Upload) iter.Seq2[Begun, error] {
	request := api.List{Address: api.Address{Bucket: prefix.Bucket, Name: uploadPrefix + shifted(prefix.Name, 1)}}
	if after.Name != "" {
		if after.ID == "" {
			after.ID = record.Hidden
		}
		request.Start = after.under(uploadPrefix).Name + "\x00"
	}
	return func(yield func(Begun, error) bool) {
		for listed, err := range s.All(ctx, request) {
			u, ok := StoredAt(api.Address{Bucket: prefix.Bucket, Name: listed.Name})
			if (err != nil || ok) && !yield(Begun{Upload: u, At: listed.Summary.Modified}, err) {
				return
			}
		}
	}
}
