package s3

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/internal/serve/gateway"
)

// shortBody costs less to take than a look at the object's record.
const shortBody = 256 << 10

// objectPayload is the body of an object or a part.
func (r *request) objectPayload(wanted *algorithm) (*payload, error) {
	if !r.has("Content-Length") && len(r.in.TransferEncoding) == 0 {
		return nil, errMissingLength
	}
	p, err := r.payload(r.in.Header, wanted)
	if most := r.bucket.Policy.MaxObjectSize; err == nil && most > 0 && p.size > most {
		return nil, errEntityTooLarge.saying("The bucket takes objects of up to %d bytes.", most)
	}
	return p, err
}

// foresee refuses a write that cannot succeed, before its data is asked for.
func (r *request) foresee(p gateway.Prospect) error {
	if r.session.ByPath(r.ctx, p.Address) {
		// The write of a file looks at its place before it asks for data.
		return nil
	}
	p.Sender = r.sender
	return r.Foresee(r.ctx, p)
}

// foreseeBody leaves a short body that is on its way already to the write itself.
func (r *request) foreseeBody(p gateway.Prospect) error {
	if length := r.in.ContentLength; length == 0 || length > 0 && length <= shortBody && !r.has("Expect") {
		return nil
	}
	return r.foresee(p)
}

// options has the payload checked before it is committed.
func (p *payload) options() session.PutOptions {
	return session.PutOptions{Size: max(p.size, 0), Finish: p.finish}
}

// writeOptions decides on an object with what the headers say of it, and returns the options for it.
func (r *request) writeOptions(p *payload) (o session.PutOptions, err error) {
	o = p.options()
	if o.If, err = r.condition(); err != nil {
		return o, err
	}
	d, err := r.described()
	if err != nil {
		return o, err
	}
	if err := r.ask(r.asksOfPut(&d.Put, d.facts(r))...); err != nil {
		return o, err
	}
	if o.Put = d.Put; !r.has("X-Amz-Write-Offset-Bytes") {
		p.orChecksum(r.usualChecksum())
	}
	o.Key, err = r.newKey(d.sealing)
	return o, err
}

func (r *request) putObject() error {
	if r.query.Has("partNumber") || r.query.Has("versionId") {
		return errInvalidArgument.saying("A put names no version, and a part needs its upload's ID.")
	}
	if r.has("X-Amz-Copy-Source") {
		return r.copyObject()
	}
	p, err := r.objectPayload(nil)
	if err != nil {
		return err
	}
	// Taken for a plain put, a fragment would replace the object.
	if r.has("Content-Range") && !strings.EqualFold(r.header("Content-Range"), fmt.Sprintf("bytes 0-%d/%d", p.size-1, p.size)) {
		return errInvalidRequest.saying("A put has the whole object, and no Content-Range: use a multipart upload, or x-amz-write-offset-bytes.")
	}
	options, err := r.writeOptions(p)
	if err != nil {
		return err
	}
	var v *record.Version
	if r.has("X-Amz-Write-Offset-Bytes") {
		v, err = r.appendObject(p, options)
	} else if err = r.foreseeBody(gateway.Prospect{Address: r.at, If: options.If, Size: options.Size}); err == nil {
		v, err = r.session.Put(r.ctx, r.at, p, options)
	}
	if err != nil {
		return err
	}
	r.set("ETag", quoted(v.ETag))
	r.setChecksum(v.Checksum, checksumText(&v.Attributes))
	r.setWritten(v)
	return r.empty(http.StatusOK)
}

func (r *request) appendObject(p *payload, options session.PutOptions) (*record.Version, error) {
	if options.If.Size, options.If.Sized = parseOffset(r.header("X-Amz-Write-Offset-Bytes")); !options.If.Sized {
		return nil, errInvalidArgument.saying("x-amz-write-offset-bytes is not a number.")
	}
	if err := r.foreseeBody(gateway.Prospect{Address: r.at, If: options.If, Size: options.Size, Append: true}); err != nil {
		return nil, err
	}
	v, err := r.session.Append(r.ctx, r.at, p, options)
	if err == nil {
		r.set("X-Amz-Object-Size", strconv.FormatInt(v.Size, 10))
	}
	return v, err
}
