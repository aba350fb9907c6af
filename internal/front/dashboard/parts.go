package dashboard

import (
	"cmp"
	"errors"
	"math"
	"net/http"
	"time"

	"github.com/ringstore/ringstore/internal/base/units"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/front/flow"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/policy"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/model/seal"
	"github.com/ringstore/ringstore/internal/sdk/multipart"
	"github.com/ringstore/ringstore/internal/sdk/paths"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/internal/serve/access"
)

// A large file is one of S3's multipart uploads, and its steps need the rights that they need there.

var errUploadGone = wire.Errorf(wire.Gone, "the parts that were sent have been discarded")

func (c *call) upload() multipart.Upload {
	return multipart.Upload{Address: c.address(), ID: c.query.Get("upload")}
}

// uploading opens a session for a step of the query's upload. Every step names the condition of the last.
func (s *Server) uploading(c *call, turn session.Flow) (*session.Session, record.Condition, error) {
	condition, err := c.condition()
	facts := access.Facts{}.Encryption(s.bucketOf(c).Settings.Encryption)
	if condition.Absent {
		facts = facts.With(policy.KeyIfNoneMatch, "*")
	} else if condition.Revision != 0 {
		facts = facts.With(policy.KeyIfMatch, record.FormatRevision(condition.Revision))
	}
	return s.judgedAs(c, session.Options{Uploading: true, Flow: turn}, facts.Asks(c.address(), policy.PutObject)...), condition, err
}

// bucketOf is empty for a bucket that this node does not know. The command that follows says so.
func (s *Server) bucketOf(c *call) *ringstate.Bucket {
	bucket, _ := s.options.Catalog.State().NamedBucket(c.query.Get("bucket"))
	return cmp.Or(bucket, &ringstate.Bucket{})
}

type begunUpload struct {
	Name   string    `json:"name"`
	Upload string    `json:"upload"`
	Began  time.Time `json:"began,omitzero"`
}

func (s *Server) beginUpload(c *call) (begunUpload, error) {
	size, badSize := c.number("size", 0, math.MaxInt64)
	own, condition, err := s.uploading(c, nil)
	if err = cmp.Or(badSize, err); err != nil {
		return begunUpload{}, err
	}
	at, bucket, plan := c.address(), s.bucketOf(c), multipart.Plan{Initiator: c.key.ID}
	plan.Headers, plan.Facts = withContentType(nil, c.query.Get("type")), access.Facts{}.Encryption(bucket.Settings.Encryption)
	if own.ByPath(c.ctx, at) {
		err = paths.CheckPut(own, at, &session.PutOptions{If: condition, Put: plan.Put})
	} else if bucket.Settings.Encryption.Kind != 0 {
		var key *seal.DataKey
		if key, err = own.DataKey(c.ctx, at, bucket.Settings.Encryption); key != nil {
			plan.Seal = &key.Seal
		}
	}
	if err != nil {
		return begunUpload{}, err
	}
	u, err := multipart.Begin(c.ctx, own, at, plan)
	if err != nil {
		return begunUpload{}, err
	}
	// The write has shown that the key may know of the bucket, and may have brought news of it.
	switch bucket = s.bucketOf(c); {
	case bucket.Policy.MaxObjectSize > 0 && size > bucket.Policy.MaxObjectSize:
		err = wire.Errorf(wire.OverLimit, "the bucket takes objects of up to %s", units.FormatSize(bucket.Policy.MaxObjectSize))
	case bucket.Settings.Encryption.Kind != 0 && plan.Seal == nil:
		err = wire.Errorf(wire.Unavailable, "the bucket has just begun to encrypt its objects: try again")
	default:
		return begunUpload{Name: u.Name, Upload: u.ID}, nil
	}
	_ = u.Abort(c.ctx, own) // it has no parts, and so takes no room
	return begunUpload{}, err
}

// openUpload returns the key that encrypts the query's upload, if any. Only the key that began it goes on with it.
func openUpload(c *call, own *session.Session) (*seal.DataKey, error) {
	plan, err := c.upload().Plan(c.ctx, own)
	switch {
	case err != nil:
		return nil, err
	case plan.Initiator != c.key.ID:
		return nil, wire.Errorf(wire.Denied, "another key has begun this upload")
	case plan.ACL != nil || plan.Lock != record.Lock{} || len(plan.Tags) > 0 || plan.Checksum.Algorithm != "":
		// They would need rights, or sums, that no step here asks for.
		return nil, wire.Errorf(wire.Denied, "this upload was begun over S3, and has to end there")
	case plan.Seal == nil:
		return nil, nil
	}
	return own.OpenSeal(c.ctx, c.address(), plan.Seal)
}

func orUploadGone(err error) error {
	if errors.Is(err, multipart.ErrNoUpload) || errors.Is(err, multipart.ErrNoPart) {
		return errUploadGone
	}
	return err
}

func (s *Server) uploadPart(w http.ResponseWriter, r *http.Request) {
	s.receive(w, r, func(c *call, body *flow.Turn) error {
		number, badNumber := c.number("part", 0, record.MaxParts)
		own, _, err := s.uploading(c, body)
		if err = cmp.Or(badNumber, err); err != nil {
			return err
		}
		key, err := openUpload(c, own)
		if err == nil {
			_, err = c.upload().Put(c.ctx, own, int(number), body, session.PutOptions{Size: max(0, r.ContentLength), Key: key})
		}
		return orUploadGone(err)
	})
}

// completeUpload makes the object of all the parts, which must have the query's size together.
// A repetition succeeds while the object is the one that the first call made.
func (s *Server) completeUpload(c *call) (done, error) {
	size, badSize := c.number("size", 0, math.MaxInt64)
	own, condition, err := s.uploading(c, nil)
	if err = cmp.Or(badSize, err); err != nil {
		return done{}, err
	}
	completion := multipart.Completion{If: condition}
	if completion.Key, err = openUpload(c, own); err == nil {
		completion.Parts, err = chooseParts(c, own, size)
	}
	if err == nil {
		err = c.checkFile()
	}
	if err == nil {
		_, err = c.upload().Complete(c.ctx, own, completion)
	}
	if err = orUploadGone(err); errors.Is(err, errUploadGone) {
		if made, unread := own.Stat(c.ctx, c.address(), session.ReadOptions{}); unread == nil && made.Upload == c.upload().ID {
			return done{}, nil
		}
	}
	return done{}, err
}

func chooseParts(c *call, own *session.Session, size int64) (choices []multipart.Choice, _ error) {
	for part, err := range c.upload().Parts(c.ctx, own, 0) {
		if err != nil {
			return nil, err
		} else if part.Number != len(choices)+1 {
			return nil, multipart.ErrNoPart
		}
		choices, size = append(choices, multipart.Choice{Number: part.Number, ETag: part.ETag}), size-part.Size
	}
	if size != 0 {
		return nil, multipart.ErrNoPart
	}
	return choices, nil
}

func (s *Server) abortUpload(c *call) (done, error) {
	own := s.judgedAs(c, session.Options{Uploading: true}, api.Ask{Action: policy.AbortMultipartUpload, Address: c.address()})
	return done{}, orUploadGone(c.upload().Abort(c.ctx, own))
}

// listUploads gives the first page of the unfinished uploads under a prefix.
func (s *Server) listUploads(c *call) ([]begunUpload, error) {
	under := api.Address{Bucket: c.query.Get("bucket"), Name: c.query.Get("prefix")}
	ask := api.Ask{Action: policy.ListBucketMultipartUploads, Address: api.Address{Bucket: under.Bucket}, Facts: access.Facts{}.Listing(under.Name, "")}
	uploads := []begunUpload{}
	for begun, err := range multipart.List(c.ctx, s.judgedAs(c, session.Options{}, ask), under, multipart.Upload{}) {
		if err != nil || len(uploads) == pageEntries {
			return uploads, err
		}
		uploads = append(uploads, begunUpload{Name: begun.Name, Upload: begun.ID, Began: time.Unix(0, begun.At).UTC()})
	}
	return uploads, nil
}
