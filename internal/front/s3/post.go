package s3

import (
	"cmp"
	"crypto/md5"
	"encoding/hex"
	"errors"
	"hash"
	"io"
	"math"
	"mime"
	"mime/multipart"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/serve/gateway"
)

// Bounds on what comes before a form's file.
const maxFormBytes, maxFormFields = 64 << 10, 128

// readForm reads the fields, under their canonical names, up to the file.
func (r *request) readForm(body io.Reader) (fields http.Header, file *multipart.Part, err error) {
	kind, parameters, err := mime.ParseMediaType(r.header("Content-Type"))
	if err != nil || kind != "multipart/form-data" {
		return nil, nil, errMalformedForm
	}
	// The parser would read a part's headers up to 10 MB, from anyone.
	bounded := &io.LimitedReader{R: body, N: maxFormBytes}
	form, fields := multipart.NewReader(bounded, parameters["boundary"]), http.Header{}
	for range maxFormFields {
		part, err := form.NextRawPart()
		if err == nil && strings.EqualFold(part.FormName(), "file") {
			bounded.N = 1 << 62
			return fields, part, nil
		}
		var value []byte
		if err == nil {
			value, err = io.ReadAll(part)
		}
		if err != nil && bounded.N == 0 {
			break
		} else if err == io.EOF { //nolint:errorlint // a wrapped EOF is a form that was cut short
			return nil, nil, errInvalidArgument.saying("The form has no field named file.")
		} else if err != nil {
			return nil, nil, formFault(err)
		}
		fields.Add(part.FormName(), string(value))
	}
	return nil, nil, &fault{400, "MaxPostPreDataLengthExceededError", "The fields before the file are too many or too long."}
}

func formFault(err error) error {
	if f := new(fault); errors.As(err, &f) || err == nil || err == io.EOF { //nolint:errorlint // a wrapped EOF is a form that was cut short
		return err
	}
	return errMalformedForm
}

// checkFormSignature checks the signature of the form's policy. It gives nil for a form that has none.
func (r *request) checkFormSignature(fields http.Header) (*signature, error) {
	c, policy := claim{keyID: fields.Get("AWSAccessKeyId"), signature: cmp.Or(fields.Get("X-Amz-Signature"), fields.Get("Signature"))}, fields.Get("Policy")
	if fields.Get("X-Amz-Algorithm") == algorithmV4 {
		c.at, _ = time.Parse(stampLayout, fields.Get("X-Amz-Date"))
		if !c.setCredential(fields.Get("X-Amz-Credential")) || c.service != "s3" {
			return nil, errInvalidArgument.saying(credentialForm)
		}
	}
	if policy == "" && c.keyID == "" && c.signature == "" {
		return nil, nil
	}
	if policy == "" || c.keyID == "" || c.signature == "" {
		return nil, errInvalidArgument.saying("A signed form has a policy, a credential and a signature.")
	}
	signed, err := r.prove(c.keyID, fields.Get(tokenHeader), func(secret string) (*chain, error) {
		if c.scope == "" && matchesV2(secret, c.signature, policy) {
			return nil, nil
		}
		if signer := (&chain{key: r.keys.derive(secret, c.scope)}); c.scope != "" && signer.matches(c.signature, policy) {
			return signer, nil
		}
		return nil, errBadSignature
	})
	if err == nil {
		signed.place, signed.at = inForm, c.at
	}
	return signed, err
}

// checkForm returns what the form's signer allows. An anonymous form has the rights of anyone.
func (r *request) checkForm(fields http.Header) (terms *formPolicy, err error) {
	if r.signed, err = r.checkFormSignature(fields); err != nil || r.signed == nil {
		return &formPolicy{most: math.MaxInt64}, err
	}
	if terms, err = parsePolicy(fields.Get("Policy")); err != nil {
		return nil, err
	}
	return terms, cmp.Or(terms.check(fields, r.at.Bucket, r.now), r.checkLife(terms.ends.Sub(r.now)))
}

// formFile is a form's file, which must have a size in a range.
type formFile struct {
	source      io.Reader
	least, most int64
	read        int64
}

func (f *formFile) Read(p []byte) (int, error) {
	n, err := f.source.Read(p)
	if f.read += int64(n); f.read > f.most {
		return 0, errEntityTooLarge
	} else if err == io.EOF && f.read < f.least {
		return 0, errEntityTooSmall
	}
	return n, formFault(err)
}

// wholeForm is a form's body, of which the headers may have digests.
type wholeForm struct {
	io.Reader
	body *payload
	// md5 is nil if none is claimed.
	md5 hash.Hash
}

func (r *request) wholeForm() (*wholeForm, error) {
	p, err := r.payload(r.in.Header, nil)
	if err != nil {
		return nil, err
	}
	w := &wholeForm{Reader: p, body: p}
	if p.md5 != "" {
		w.md5 = md5.New()
		w.Reader = io.TeeReader(p, w.md5)
	}
	return w, nil
}

// check reads what follows the file, if a digest needs that.
func (w *wholeForm) check() error {
	if w.md5 == nil && w.body.signed == nil {
		return nil
	}
	if _, err := io.CopyN(io.Discard, w, maxFormBytes); err != io.EOF { //nolint:errorlint // only a bare EOF is a clean end
		return cmp.Or[error](err, errMalformedForm)
	}
	if w.md5 == nil {
		return nil
	}
	return w.body.finish(&record.Attributes{ETag: hex.EncodeToString(w.md5.Sum(nil))})
}

// checkFormHeaders refuses the headers that speak of the object, since only fields count.
func (r *request) checkFormHeaders() error {
	for name := range r.in.Header {
		if strings.HasPrefix(name, "If-") || isAmazons(name) && !slices.Contains([]string{"X-Amz-Date", "X-Amz-Content-Sha256", "X-Amz-User-Agent"}, name) {
			return errNotImplemented.saying("A form gives %.64s as a field, not as a header.", name)
		}
	}
	return nil
}

func (r *request) postObject() error {
	if err := r.checkFormHeaders(); err != nil {
		return err
	}
	whole, err := r.wholeForm()
	if err != nil {
		return err
	}
	var fields http.Header
	var file *multipart.Part
	err = r.turn.Await(func() (err error) {
		fields, file, err = r.readForm(whole)
		return err
	})
	if err != nil {
		return err
	}
	r.at.Name = strings.ReplaceAll(fields.Get("Key"), "${filename}", file.FileName())
	if err := checkKey(r.at.Name); err != nil {
		return err
	}
	fields.Set("Key", r.at.Name)
	terms, err := r.checkForm(fields)
	if err != nil {
		return err
	}
	// From here on the form is a put, with its fields for headers.
	sent := r.in.Header
	r.in = r.in.Clone(r.ctx)
	if r.in.Header, err = formHeaders(fields); err != nil {
		return err
	}
	r.in.Header["Referer"], r.in.Header["User-Agent"] = sent["Referer"], sent["User-Agent"]
	p, err := newPayload(&formFile{source: file, least: terms.least, most: terms.most}, -1, r.in.Header, nil)
	if err = cmp.Or(r.authorize(), err); err != nil {
		return err
	}
	options, err := r.writeOptions(p)
	if err != nil {
		return err
	}
	// The fields before the file are bounded, and those after it are taken to be no longer.
	least := max(0, r.in.ContentLength-2*maxFormBytes)
	if least > terms.most {
		return errEntityTooLarge
	}
	if err := r.foreseeBody(gateway.Prospect{Address: r.at, If: options.If, Size: least}); err != nil {
		return err
	}
	options.Finish = func(a *record.Attributes) error { return cmp.Or(whole.check(), p.finish(a)) }
	v, err := r.session.Put(r.ctx, r.at, p, options)
	if err != nil {
		return err
	}
	return r.answerForm(fields, v)
}

func formHeaders(fields http.Header) (http.Header, error) {
	headers := fields.Clone()
	fromLatin1(headers)
	headers.Del("X-Amz-Trailer")
	if acl := fields["Acl"]; acl != nil {
		headers["X-Amz-Acl"] = acl
	}
	if tagging := fields.Get("Tagging"); tagging != "" {
		parsed, err := parseXML[taggingXML]([]byte(tagging))
		if err != nil {
			return nil, err
		}
		tags := url.Values{}
		for _, tag := range parsed.Tags {
			tags.Add(tag.Key, tag.Value)
		}
		headers.Set("X-Amz-Tagging", tags.Encode())
	}
	return headers, nil
}

func (r *request) answerForm(fields http.Header, v *record.Version) error {
	r.set("ETag", quoted(v.ETag))
	r.set("Location", r.location())
	r.setChecksum(v.Checksum, checksumText(&v.Attributes))
	r.setWritten(v)
	onward := cmp.Or(fields.Get("Success_action_redirect"), fields.Get("Redirect"))
	if to, err := url.Parse(onward); err == nil && (to.Scheme == "http" || to.Scheme == "https") && httpguts.ValidHeaderFieldValue(onward) {
		to.RawQuery = strings.TrimPrefix(to.RawQuery+"&bucket="+r.at.Bucket+"&key="+escape(r.at.Name, "")+"&etag="+escape(quoted(v.ETag), ""), "&")
		r.set("Location", to.String())
		return r.empty(http.StatusSeeOther)
	}
	switch fields.Get("Success_action_status") {
	case "200":
		return r.empty(http.StatusOK)
	case "201":
		return r.send(http.StatusCreated, (&document{}).open("PostResponse").created(r, v))
	}
	return r.empty(http.StatusNoContent)
}
