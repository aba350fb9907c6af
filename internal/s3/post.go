package s3

import (
	"cmp"
	"errors"
	"io"
	"mime"
	"mime/multipart"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/ringstore/ringstore/internal/record"
)

// Bounds on what comes before a form's file.
const maxFormBytes, maxFormFields = 64 << 10, 128

// readForm reads the fields, under their canonical names, up to the file.
func (r *request) readForm() (fields http.Header, file *multipart.Part, err error) {
	kind, parameters, err := mime.ParseMediaType(r.header("Content-Type"))
	if err != nil || kind != "multipart/form-data" {
		return nil, nil, errMalformedForm
	}
	// The parser would read a part's headers up to 10 MB, from anyone.
	bounded := &io.LimitedReader{R: r.body, N: maxFormBytes}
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

// checkFormSignature checks the signature of the form's policy.
func (r *request) checkFormSignature(fields http.Header) (*signature, error) {
	c, policy := claim{keyID: fields.Get("AWSAccessKeyId"), signature: cmp.Or(fields.Get("X-Amz-Signature"), fields.Get("Signature"))}, fields.Get("Policy")
	if fields.Get("X-Amz-Algorithm") == algorithmV4 {
		c.at, _ = time.Parse(stampLayout, fields.Get("X-Amz-Date"))
		if !c.setCredential(fields.Get("X-Amz-Credential")) {
			return nil, errInvalidArgument.saying(credentialForm)
		}
	}
	if policy == "" && c.keyID == "" && c.signature == "" {
		return nil, errAccessDenied
	}
	if policy == "" || c.keyID == "" || c.signature == "" {
		return nil, errInvalidArgument.saying("A signed form has a policy, a credential and a signature.")
	}
	key, err := r.findKey(c.keyID)
	if err != nil {
		return nil, err
	}
	if c.scope == "" && matchesV2(key.Secret, c.signature, policy) || c.scope != "" && (&chain{key: r.keys.derive(key.Secret, c.scope)}).matches(c.signature, policy) {
		return &signature{key: key}, nil
	}
	return nil, errBadSignature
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
	fields, file, err := r.readForm()
	if err != nil {
		return err
	}
	r.at.Name = strings.ReplaceAll(fields.Get("Key"), "${filename}", file.FileName())
	if err := checkKey(r.at.Name); err != nil {
		return err
	}
	if r.signed, err = r.checkFormSignature(fields); err != nil {
		return err
	}
	fields.Set("Key", r.at.Name)
	policy, err := parsePolicy(fields.Get("Policy"))
	if err == nil {
		err = policy.check(fields, r.at.Bucket)
	}
	if err != nil {
		return err
	}
	// From here on the form is a put, with its fields for headers.
	r.in = r.in.Clone(r.ctx)
	if r.in.Header, err = formHeaders(fields); err != nil {
		return err
	}
	p, err := newPayload(&formFile{source: file, least: policy.least, most: policy.most}, -1, r.in.Header, nil)
	if err = cmp.Or(r.authorize(), err); err != nil {
		return err
	}
	options, err := r.writeOptions(p)
	if err != nil {
		return err
	}
	v, err := r.session.Put(r.ctx, r.at, p, options)
	if err != nil {
		return err
	}
	return r.answerForm(fields, v)
}

func formHeaders(fields http.Header) (http.Header, error) {
	headers := fields.Clone()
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
