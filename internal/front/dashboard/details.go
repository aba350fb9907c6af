package dashboard

import (
	"cmp"
	"errors"
	"hash/crc32"
	"maps"
	"slices"
	"sync"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/policy"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

// details is an object with its tags.
type details struct {
	client.Object
	// Tags is nil if the key may not read them, and for a file, which has none.
	Tags map[string]string `json:"tags,omitzero"`
	// TagsSeen stands for the tags in an edit. They change without a new revision.
	TagsSeen string `json:"tags_seen,omitempty"`
}

func (s *Server) getDetails(c *call) (details, error) {
	at := c.address()
	v, err := c.session.Stat(c.ctx, at, session.ReadOptions{})
	if err != nil {
		return details{}, err
	}
	if c.session.ByPath(c.ctx, at) {
		return details{Object: client.ObjectOf(at, v)}, nil
	}
	tagged, err := s.judgedAs(c, session.Options{}, api.Ask{Action: policy.GetObjectTagging, Address: at}).Stat(c.ctx, at, session.ReadOptions{})
	if errors.Is(err, wire.Denied) {
		return details{Object: client.ObjectOf(at, v)}, nil
	} else if err != nil {
		return details{}, err
	}
	shown := details{Object: client.ObjectOf(at, tagged), Tags: map[string]string{}, TagsSeen: digestOfTags(tagged.Tags)}
	for _, tag := range tagged.Tags {
		shown.Tags[tag.Key] = tag.Value
	}
	return shown, nil
}

func digestOfTags(tags []ringstate.Tag) string {
	var texts []string
	for _, tag := range tags {
		texts = append(texts, tag.Key, tag.Value)
	}
	return digestOf(texts...)
}

// detailsEdit has what is to be replaced. What is absent stays.
type detailsEdit struct {
	ContentType *string           `json:"content_type"`
	Metadata    map[string]string `json:"metadata"`
	Tags        map[string]string `json:"tags"`
	TagsSeen    string            `json:"tags_seen"`
}

// check returns the tags in order of name, as S3 keeps them.
func (e *detailsEdit) check() ([]ringstate.Tag, error) {
	if e.ContentType != nil && !httpguts.ValidHeaderFieldValue(*e.ContentType) {
		return nil, wire.Errorf(wire.Invalid, "a content type has no control characters")
	}
	if len(e.Tags) > record.MaxTags {
		return nil, wire.Errorf(wire.Invalid, "an object has at most %d tags", record.MaxTags)
	}
	tags := []ringstate.Tag{}
	for _, name := range slices.Sorted(maps.Keys(e.Tags)) {
		tag := ringstate.Tag{Key: name, Value: e.Tags[name]}
		if !record.TagFits(tag) || !record.TagIsGraphic(tag) {
			return nil, wire.Errorf(wire.Invalid, "a tag’s name has 1 to %d characters and its value at most %d, and neither has control characters", record.MaxTagKey, record.MaxTagValue)
		}
		tags = append(tags, tag)
	}
	return tags, nil
}

// editor changes the details of objects. The ring cannot require an object's tags as it can its
// revision, so the edits of one object through one node take turns between their check and their write.
type editor struct {
	*Server
	turns [64]sync.Mutex
}

var errEditedMeanwhile = wire.Errorf(wire.Condition, "someone else has changed this object meanwhile, so nothing was saved. Cancel to see their change")

// edit changes the revision that the query names, if that is still the present one.
func (e *editor) edit(c *call) (done, error) {
	wanted, badBody := decode[detailsEdit](c.body)
	tags, badTexts := wanted.check()
	seen, badRevision := client.ParseRevision(c.query.Get("revision"))
	if err := cmp.Or(badBody, badTexts, badRevision); err != nil {
		return done{}, err
	}
	at := c.address()
	turn := &e.turns[crc32.ChecksumIEEE([]byte(at.String()))%uint32(len(e.turns))]
	turn.Lock()
	defer turn.Unlock()
	present, err := e.getDetails(c)
	condition := record.Condition{Revision: uint64(c.required(seen))}
	switch {
	case err != nil:
		return done{}, err
	case wanted.Tags != nil && present.Tags == nil:
		return done{}, wire.Errorf(wire.Denied, "this object’s tags cannot be read with this key, and so cannot be changed")
	case present.Revision != seen || wanted.Tags != nil && wanted.TagsSeen != present.TagsSeen:
		return done{}, errEditedMeanwhile
	case wanted.ContentType != nil || wanted.Metadata != nil:
		_, err = c.session.Copy(c.ctx, at, at, session.CopyOptions{If: condition, Adjust: func(source *record.Version, put *api.Put) error {
			if source.Revision != uint64(seen) {
				return errEditedMeanwhile
			}
			return wanted.apply(source, put, tags, c.session.Now())
		}})
	case wanted.Tags != nil:
		_, err = c.session.Amend(c.ctx, at, api.Amend{Amendment: record.Amendment{Tags: &tags}}, condition)
	}
	if errors.Is(err, wire.Condition) {
		err = errEditedMeanwhile
	}
	return done{}, err
}

// apply describes a new revision that differs from the source only by the edit.
func (e *detailsEdit) apply(source *record.Version, put *api.Put, tags []ringstate.Tag, now time.Time) error {
	if source.Map {
		return wire.Errorf(wire.Conflict, "this object is a map, whose metadata cannot be changed here")
	}
	if put.ACL, put.Lock.Hold = source.ACL, source.Lock.Hold; source.Lock.Until > now.UnixNano() {
		put.Lock = source.Lock
	}
	if source.Expires != 0 {
		put.TTL = max(1, time.Unix(0, source.Expires).Sub(now))
	}
	if e.Metadata != nil {
		put.Metadata = e.Metadata
	}
	if e.Tags != nil {
		put.Tags = tags
	}
	if e.ContentType != nil {
		put.Headers = withContentType(put.Headers, *e.ContentType)
	}
	return nil
}

// withContentType copies headers. An empty type takes theirs away.
func withContentType(headers map[string]string, kind string) map[string]string {
	with := map[string]string{"Content-Type": kind}
	for name, value := range headers {
		if name != "Content-Type" {
			with[name] = value
		}
	}
	if kind == "" {
		delete(with, "Content-Type")
	}
	return with
}
