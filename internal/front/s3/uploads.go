package s3

import (
	"cmp"
	"errors"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/seal"
	"github.com/ringstore/ringstore/internal/sdk/multipart"
)

// detailsAtOnce bounds the uploads or parts that one listing reads together.
const detailsAtOnce = 32

type listedPart struct {
	multipart.Part
	sum []byte
}

func (r *request) listParts() error {
	u := r.upload()
	limit, badLimit := r.limit("max-parts", maxListed)
	after, badMarker := parseLimit("part-number-marker", cmp.Or(r.query.Get("part-number-marker"), "0"), record.MaxParts)
	plan, err := u.Plan(r.ctx, r.session)
	if err = cmp.Or(badLimit, badMarker, err); err != nil {
		return err
	}
	var parts []*listedPart
	truncated, last := false, after
	for part, err := range u.Parts(r.ctx, r.session, after) {
		if err != nil {
			return err
		}
		if truncated = len(parts) == limit; truncated {
			break
		}
		parts, last = append(parts, &listedPart{Part: part}), part.Number
	}
	var key *seal.DataKey
	if r.has(customerPrefix + "Key") {
		if key, err = r.openSeal(customerPrefix, r.at, plan.Seal); err != nil {
			return err
		}
	}
	if plan.Checksum.Algorithm != "" {
		err = sched.Each(r.session.Runtime(), detailsAtOnce, parts, func(part *listedPart) error {
			v, err := u.Stat(r.ctx, r.session, part.Number)
			if err == nil {
				part.ETag, part.Size, part.sum = v.ETag, v.Size, multipart.ChecksumOf(v, key).Sum
			}
			return err
		})
	}
	if errors.Is(err, wire.NotFound) {
		return multipart.ErrNoUpload
	} else if err != nil {
		return err
	}
	doc := newDocument("ListPartsResult").text("Bucket", u.Bucket).text("Key", u.Name).text("UploadId", u.ID).plan(r, plan)
	doc.number("PartNumberMarker", int64(after)).number("NextPartNumberMarker", int64(last)).number("MaxParts", int64(limit)).flag("IsTruncated", truncated)
	for _, part := range parts {
		doc.open("Part").number("PartNumber", int64(part.Number)).modified(part.Modified).text("ETag", quoted(part.ETag)).number("Size", part.Size)
		doc.optional("Checksum"+plan.Checksum.Algorithm, encodeSum(part.sum)).close()
	}
	return r.reply(doc)
}

func (d *document) plan(r *request, plan *multipart.Plan) *document {
	// Without ownership controls, an upload is its initiator's until it is completed.
	owner := plan.Initiator
	if r.bucket.Settings.Ownership != 0 {
		owner, _ = r.grantsOf(&record.Version{ACL: plan.ACL})
	}
	if d.person("Initiator", r.person(plan.Initiator)).person("Owner", r.person(owner)).text("StorageClass", cmp.Or(plan.StorageClass, standardClass)); plan.Checksum.Algorithm != "" {
		d.text("ChecksumAlgorithm", plan.Checksum.Algorithm).text("ChecksumType", checksumType(plan.Checksum))
	}
	return d
}

type listedUpload struct {
	multipart.Begun
	// plan is nil if the upload has ended since it was listed.
	plan *multipart.Plan
}

// uploadPage is one page of a bucket's uploads. Its last entry is the marker for the next.
type uploadPage struct {
	uploads   []*listedUpload
	prefixes  []string
	last      multipart.Upload
	truncated bool
}

func (l *listing) uploadPage(marker multipart.Upload) (*uploadPage, error) {
	p := &uploadPage{last: marker}
	for again := l.limit > 0 && len(l.prefix) <= record.MaxNameBytes; again; {
		again, marker = false, p.last
		if prefix, folded := l.folded(marker.Name); folded {
			marker.Name, marker.ID = prefix+record.Hidden, ""
		}
		for begun, err := range multipart.List(l.ctx, l.session, api.Address{Bucket: l.at.Bucket, Name: l.prefix}, marker) {
			if err != nil {
				return nil, err
			}
			if p.truncated = len(p.uploads)+len(p.prefixes) == l.limit; p.truncated {
				break
			}
			if p.last.Name, again = l.folded(begun.Name); again {
				p.last.ID, p.prefixes = "", append(p.prefixes, p.last.Name)
				break
			}
			p.last, p.uploads = begun.Upload, append(p.uploads, &listedUpload{Begun: begun})
		}
	}
	return p, sched.Each(l.session.Runtime(), detailsAtOnce, p.uploads, func(u *listedUpload) (err error) {
		if u.plan, err = u.Plan(l.ctx, l.session); errors.Is(err, multipart.ErrNoUpload) {
			return nil
		}
		return err
	})
}

func (r *request) listUploads() error {
	l, err := r.listing("ListMultipartUploadsResult", "max-uploads")
	if err != nil {
		return err
	}
	marker := multipart.Upload{Address: api.Address{Name: r.query.Get("key-marker")}, ID: r.query.Get("upload-id-marker")}
	page, err := l.uploadPage(marker)
	if err != nil {
		return err
	}
	l.text("Bucket", r.at.Bucket).number("MaxUploads", int64(l.limit)).flag("IsTruncated", page.truncated)
	l.text("UploadIdMarker", marker.ID).text("NextUploadIdMarker", page.last.ID)
	l.key("Prefix", l.prefix)
	l.key("KeyMarker", marker.Name)
	l.key("NextKeyMarker", page.last.Name)
	for _, u := range page.uploads {
		if u.plan != nil {
			l.document.open("Upload").text("UploadId", u.ID).time("Initiated", u.At).plan(r, u.plan)
			l.key("Key", u.Name)
			l.close()
		}
	}
	l.commonPrefixes(page.prefixes)
	return r.reply(l.document)
}
