package s3

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/ringstore/ringstore/internal/base/ringtime"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/policy"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/serve/access"
)

const (
	metadataPrefix = "X-Amz-Meta-"
	nullVersion    = "null"
	// sandbox gives a stored page an origin of its own, apart from the dashboard's.
	sandbox = "sandbox allow-scripts allow-forms allow-popups allow-downloads allow-modals"
)

// storedHeaders are kept with an object, and can be overridden by a signed read.
var storedHeaders = []string{"Cache-Control", "Content-Disposition", "Content-Encoding", "Content-Language", "Content-Type", "Expires", redirectHeader}

// storageClasses are those of Amazon's that only name a price. They are kept as labels.
var storageClasses = []string{"REDUCED_REDUNDANCY", "STANDARD_IA", "ONEZONE_IA", "INTELLIGENT_TIERING", "GLACIER_IR"}

const standardClass = "STANDARD"

// description is what the headers say of a new object.
type description struct {
	api.Put
	sealing sealing
}

// facts is the description as policies see it. A bucket's own encryption counts as asked for.
func (d *description) facts(r *request) access.Facts {
	f := r.aclFacts().Tags(d.Tags).Lock(d.Lock, r.now).With(policy.KeyStorageClass, r.header("X-Amz-Storage-Class"))
	return f.Encryption(cmp.Or(d.sealing.Encryption, r.bucket.Settings.Encryption))
}

func (r *request) described() (d description, err error) {
	if d.sealing, err = r.sealingAsked(); err != nil {
		return d, err
	}
	if d.Put, err = r.attributes(); err != nil {
		return d, err
	}
	if d.StorageClass, err = r.storageClass(); err != nil {
		return d, err
	}
	d.ACL, err = r.newObjectACL()
	return d, err
}

func (r *request) storageClass() (string, error) {
	class := r.header("X-Amz-Storage-Class")
	if class == "" || class == standardClass {
		return "", nil
	}
	if !slices.Contains(storageClasses, class) || r.Catalog.State().Level() < 2 {
		return "", &fault{400, "InvalidStorageClass", "A bucket's policy sets its redundancy. The storage classes are STANDARD and, as labels in a ring of level 2, " + strings.Join(storageClasses, ", ") + "."}
	}
	return class, nil
}

func (r *request) attributes() (put api.Put, err error) {
	size := 0
	for name, values := range r.in.Header {
		if key, is := strings.CutPrefix(name, metadataPrefix); is {
			value := api.PlainText(strings.Join(values, ","))
			size, put.Metadata = size+len(key)+len(value), with(put.Metadata, strings.ToLower(key), value)
		} else if value := r.storedValue(name); value != "" {
			put.Headers = with(put.Headers, name, value)
		}
	}
	if size > record.MaxMetadataBytes {
		return put, &fault{400, "MetadataTooLarge", fmt.Sprintf("Metadata has at most %d bytes.", record.MaxMetadataBytes)}
	}
	if put.Tags, err = parseTags(r.header("X-Amz-Tagging")); err != nil {
		return put, err
	}
	put.Lock, err = r.lockAsked()
	return put, cmp.Or(err, checkRedirect(put.Headers[redirectHeader]))
}

func with(texts map[string]string, key, value string) map[string]string {
	if texts == nil {
		texts = map[string]string{}
	}
	texts[key] = value
	return texts
}

func (r *request) storedValue(name string) string {
	if !slices.Contains(storedHeaders, name) {
		return ""
	}
	value := strings.Join(r.in.Header[name], ",")
	if name == "Content-Encoding" {
		// That coding was the request's, and is not the object's.
		codings := slices.DeleteFunc(strings.Split(value, ","), func(coding string) bool {
			coding = strings.TrimSpace(coding)
			return coding == "" || strings.EqualFold(coding, "aws-chunked")
		})
		value = strings.TrimSpace(strings.Join(codings, ","))
	}
	return value
}

func quoted(etag string) string { return `"` + etag + `"` }

func httpTime(at int64) string { return time.Unix(0, at).UTC().Format(http.TimeFormat) }

// setValidators sets the headers that a 304 has too.
func (r *request) setValidators(v *record.Version) {
	r.set("ETag", quoted(v.ETag))
	r.set("Last-Modified", httpTime(v.Modified))
}

// setStored sends stored headers, or what the query puts in their place.
func (r *request) setStored(v *record.Version, names ...string) {
	for _, name := range names {
		value := v.Headers[name]
		if len(r.query) > 0 && r.query.Has("response-"+strings.ToLower(name)) {
			value = r.query.Get("response-" + strings.ToLower(name))
		}
		if httpguts.ValidHeaderFieldValue(value) {
			r.set(name, value)
		}
	}
}

// describe sets the headers of a read.
func (r *request) describe(v *record.Version) {
	r.setValidators(v)
	r.setVersion(v)
	r.setExpiration(v)
	r.setSeal(v.Seal)
	r.setReplication(v)
	r.set("X-Amz-Storage-Class", v.StorageClass)
	r.set("Accept-Ranges", "bytes")
	r.set("Content-Security-Policy", sandbox)
	r.set("Content-Type", "binary/octet-stream")
	r.setStored(v, storedHeaders...)
	missing := 0
	for key, value := range v.Metadata {
		// Some clients take a name's case for the key's, so these stay in lower case.
		if name := strings.ToLower(metadataPrefix + key); httpguts.ValidHeaderFieldName(name) {
			r.out.Header()[name] = []string{api.HeaderText(value)}
		} else {
			missing++
		}
	}
	if missing > 0 {
		r.set("X-Amz-Missing-Meta", strconv.Itoa(missing))
	}
	if r.signed != nil {
		if r.setLock(v.Lock); len(v.Tags) > 0 {
			r.set("X-Amz-Tagging-Count", strconv.Itoa(len(v.Tags)))
		}
	}
}

// setExpiration is for the present version alone.
func (r *request) setExpiration(v *record.Version) {
	if v.Expires == 0 && len(r.bucket.Settings.Lifecycle) == 0 || r.query.Has("versionId") {
		return
	}
	e := record.EditOf(r.session.State().Level(), r.bucket, r.at.Name, 0, ringtime.Reading{})
	if at, rule := e.Expiry(v); at != 0 {
		r.set("X-Amz-Expiration", fmt.Sprintf(`expiry-date="%s", rule-id="%s"`, httpTime(at), escape(rule, "")))
	}
}

func versionID(v *record.Version) string {
	if v.Versioned {
		return record.FormatRevision(v.ID())
	}
	return nullVersion
}

func (r *request) setVersion(v *record.Version) {
	if v.Versioned || r.bucket.Versioning() != 0 {
		r.set("X-Amz-Version-Id", versionID(v))
	}
}

// setWritten sets the headers that follow a write.
func (r *request) setWritten(v *record.Version) {
	r.setSeal(v.Seal)
	r.setReplication(v)
	if r.setExpiration(v); v.Versioned {
		r.setVersion(v)
	}
}

// parseVersion gives zero for no version.
func parseVersion(id string) (uint64, error) {
	switch id {
	case "":
		return 0, nil
	case nullVersion:
		return record.NullVersion, nil
	}
	revision, err := record.ParseRevision(id)
	if err != nil {
		return 0, errInvalidArgument.saying("%.64q is not a version ID.", id)
	}
	return revision, nil
}

func (r *request) versionAsked() (uint64, error) {
	if r.query.Has("versionId") && r.query.Get("versionId") == "" {
		return 0, errInvalidArgument.saying("A version ID cannot be empty.")
	}
	return parseVersion(r.query.Get("versionId"))
}
