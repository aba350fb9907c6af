package s3

import (
	"cmp"
	"encoding/xml"
	"errors"
	"net/http"
	"slices"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/policy"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

// deletesAtOnce bounds the deletions of one batch that run together.
const deletesAtOnce = 32

// erase removes a version, or with zero deletes the object. It returns the version that it
// has removed or the marker that it has made, if any. What is absent is as good as deleted.
func (r *request) erase(name string, revision uint64, condition record.Condition) (v *record.Version, err error) {
	at := api.Address{Bucket: r.at.Bucket, Name: name}
	amend, actions := api.Amend{Revision: revision, Remove: true, Bypass: r.bypasses(at)}, []policy.Action{policy.DeleteObject}
	if revision != 0 {
		actions = amend.Actions()
	}
	facts := slices.DeleteFunc(r.facts(), func(f policy.Fact) bool { return f.Key == policy.KeyVersionID }).Revision(revision).With(policy.KeyIfMatch, condition.ETag)
	if s := r.sessionOf(r.senderFor(facts.Asks(at, actions...)), session.Options{}); revision != 0 {
		v, err = s.Amend(r.ctx, at, amend, condition)
	} else if v, err = s.Mark(r.ctx, at, condition); err == nil && !v.Versioned && r.bucket.Versioning() == 0 {
		v = nil
	}
	if errors.Is(err, wire.NotFound) && !condition.Found {
		return nil, nil
	}
	return v, err
}

func (r *request) deleteObject() error {
	if r.query.Has("partNumber") {
		return errInvalidArgument.saying("A part cannot be deleted from an object.")
	}
	revision, badVersion := r.versionAsked()
	condition, err := r.condition()
	if err = cmp.Or(badVersion, err); err != nil {
		return err
	}
	v, err := r.erase(r.at.Name, revision, condition)
	if err != nil {
		return err
	}
	if r.set("X-Amz-Version-Id", r.query.Get("versionId")); v != nil && v.Deleted {
		r.set("X-Amz-Delete-Marker", "true")
		r.set("X-Amz-Version-Id", versionID(v))
	}
	return r.empty(http.StatusNoContent)
}

type doomedXML struct {
	Key       string
	VersionID string `xml:"VersionId"`
	ETag      string
	Others    others `xml:",any"`

	erased *record.Version
	err    error
}

type deleteXML struct {
	XMLName xml.Name `xml:"Delete"`
	Quiet   bool
	Objects []*doomedXML `xml:"Object"`
}

func (r *request) deleteObjects() error {
	batch, err := readXML[deleteXML](r, maxListBytes)
	if err != nil {
		return err
	}
	if len(batch.Objects) == 0 || len(batch.Objects) > maxListed {
		return errMalformedXML.saying("A batch has 1 to %d objects.", maxListed)
	}
	return r.patiently(func() error {
		return sched.Each(r.session.Runtime(), deletesAtOnce, batch.Objects, func(o *doomedXML) error {
			revision, err := parseVersion(o.VersionID)
			if o.err = cmp.Or(checkKey(o.Key), err, o.Others.refuse()); o.err == nil {
				o.erased, o.err = r.erase(o.Key, revision, ifMatch(o.ETag))
			}
			return nil
		})
	}, func() *document {
		doc := newDocument("DeleteResult")
		for _, o := range batch.Objects {
			if o.err != nil {
				f := r.faultOf(o.err)
				r.logRefusal(f, o.Key)
				doc.open("Error").text("Key", o.Key).optional("VersionId", o.VersionID).text("Code", f.code).text("Message", f.message).close()
			} else if !batch.Quiet {
				if doc.open("Deleted").text("Key", o.Key).optional("VersionId", o.VersionID); o.erased != nil && o.erased.Deleted {
					doc.flag("DeleteMarker", true).text("DeleteMarkerVersionId", versionID(o.erased))
				}
				doc.close()
			}
		}
		return doc
	})
}
