package s3

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/front/flow"
	"github.com/ringstore/ringstore/internal/sdk/multipart"
)

// fault is one of S3's errors.
type fault struct {
	status        int
	code, message string
}

func (f *fault) Error() string { return f.code + ": " + f.message }

// saying is the same error with another message.
func (f *fault) saying(format string, args ...any) *fault {
	return &fault{f.status, f.code, fmt.Sprintf(format, args...)}
}

var (
	errAccessDenied       = &fault{403, "AccessDenied", "Access denied."}
	errBadAuthorization   = &fault{400, "AuthorizationHeaderMalformed", ""}
	errBadDigest          = &fault{400, "BadDigest", ""}
	errBadPolicy          = &fault{400, "InvalidPolicyDocument", ""}
	errBadPresigning      = &fault{400, "AuthorizationQueryParametersError", ""}
	errBadSignature       = &fault{403, "SignatureDoesNotMatch", "The signature is not the one that the key's secret gives: check the secret."}
	errBucketExists       = &fault{409, "BucketAlreadyExists", "A bucket of that name exists already."}
	errBucketState        = &fault{409, "InvalidBucketState", ""}
	errEntityTooLarge     = &fault{400, "EntityTooLarge", "The upload is larger than allowed."}
	errEntityTooSmall     = &fault{400, "EntityTooSmall", "The upload is smaller than allowed."}
	errIncompleteBody     = &fault{400, "IncompleteBody", "The body does not have the length that was announced."}
	errInvalidArgument    = &fault{400, "InvalidArgument", ""}
	errInvalidDigest      = &fault{400, "InvalidDigest", "Content-MD5 is not 16 bytes in base 64."}
	errInvalidPart        = &fault{400, "InvalidPart", ""}
	errInvalidRange       = &fault{416, "InvalidRange", "The range begins past the end of the object."}
	errInvalidRequest     = &fault{400, "InvalidRequest", ""}
	errInvalidTag         = &fault{400, "InvalidTag", ""}
	errInvalidURI         = &fault{400, "InvalidURI", "The path or the query is not percent-encoded UTF-8."}
	errKeyTooLong         = &fault{400, "KeyTooLongError", "A key has at most 1,024 bytes."}
	errMalformedForm      = &fault{400, "MalformedPOSTRequest", "The body is not well-formed multipart/form-data."}
	errMalformedXML       = &fault{400, "MalformedXML", "The XML is not well-formed, or does not follow the schema."}
	errMethodNotAllowed   = &fault{405, "MethodNotAllowed", "The method does not apply to this resource."}
	errMissingLength      = &fault{411, "MissingContentLength", "The body's length must be given."}
	errNoSuchKey          = &fault{404, "NoSuchKey", "There is no such key."}
	errNoSuchVersion      = &fault{404, "NoSuchVersion", "There is no such version."}
	errNotImplemented     = &fault{501, "NotImplemented", "Ringstore does not implement this operation."}
	errNotModified        = &fault{304, "NotModified", "Not modified."}
	errPreconditionFailed = &fault{412, "PreconditionFailed", "A precondition does not hold."}
	errRequestTimeout     = &fault{400, "RequestTimeout", "The client stopped sending the body."}
	errSlowDown           = &fault{503, "SlowDown", "The node has more requests than it can serve: send fewer at once."}
	errUnknownKey         = &fault{403, "InvalidAccessKeyId", "The ring has no such access key."}
)

// byCode has the errors for the ring's own.
var byCode = map[wire.Code]*fault{
	wire.Invalid:     errInvalidArgument,
	wire.NotFound:    errNoSuchKey,
	wire.Condition:   errPreconditionFailed,
	wire.Denied:      errAccessDenied,
	wire.NoBucket:    {404, "NoSuchBucket", "There is no such bucket."},
	wire.Exists:      errBucketExists,
	wire.NotEmpty:    {409, "BucketNotEmpty", "The bucket still has objects, versions or delete markers."},
	wire.Conflict:    {409, "OperationAborted", ""},
	wire.OutOfRange:  {400, "InvalidWriteOffset", ""},
	wire.OverLimit:   {403, "QuotaExceeded", ""},
	wire.NoSpace:     {507, "InsufficientStorage", ""},
	wire.KeyUnusable: {400, "KMS.KMSInvalidStateException", ""},
	wire.MustSeal:    errUnavailable,
	wire.Unavailable: errUnavailable, wire.Unknown: errUnavailable, wire.Gone: errUnavailable, wire.StaleOp: errUnavailable, wire.StaleRing: errUnavailable,
}

var errUnavailable = &fault{503, "ServiceUnavailable", ""}

// faultOf classifies any error.
func (r *request) faultOf(err error) *fault {
	var f *fault
	switch code := wire.CodeOf(err); {
	case errors.As(err, &f):
		return f
	case errors.Is(err, flow.ErrBusy):
		return errSlowDown
	case errors.Is(err, multipart.ErrNoUpload):
		return &fault{404, "NoSuchUpload", err.Error()}
	case errors.Is(err, multipart.ErrNoPart):
		return errInvalidPart.saying("%v", err)
	case errors.Is(err, multipart.ErrSmallPart):
		return errEntityTooSmall.saying("%v", err)
	case code == wire.Condition && r.narrowed:
		return errConditionRace
	case code == wire.NotFound && r.query.Get("versionId") != "":
		return errNoSuchVersion
	case code == wire.NotFound || code == wire.NoBucket || code == wire.NotEmpty:
		return byCode[code]
	case byCode[code] != nil:
		f = byCode[code]
	default:
		r.Logger.Error("an S3 request failed", "operation", r.op.name, "object", r.at, "request", r.id, "error", err)
		f = &fault{500, "InternalError", ""}
	}
	if r.signed == nil {
		// The ring's own words name its nodes.
		return f.saying("%s.", http.StatusText(f.status))
	}
	return f.saying("%v", err)
}

func (r *request) errorDocument(f *fault) *document {
	doc := &document{}
	doc.open("Error").text("Code", f.code).text("Message", f.message).optional("BucketName", r.at.Bucket).optional("Key", r.at.Name)
	return doc.text("RequestId", r.id).close()
}

func (r *request) fail(err error) {
	f := r.faultOf(err)
	if r.logRefusal(f, r.at.Name); f.status == http.StatusServiceUnavailable {
		r.set("Retry-After", "1")
	}
	if f.status == http.StatusNotModified || r.in.Method == http.MethodHead {
		r.begin(f.status)
		return
	}
	if r.op == siteOperation {
		r.failSite(f)
		return
	}
	_ = r.send(f.status, r.errorDocument(f)) // the client has gone
}

// Unavailable answers for a node that has no server, in a form that clients retry.
func Unavailable(w http.ResponseWriter, reason string) {
	w.Header().Set("Connection", "close")
	r := &request{Server: &Server{}, in: &http.Request{}, out: w}
	r.fail(errUnavailable.saying("%s", reason))
}

// orBucketState is for a change to a bucket that its other settings do not allow.
func orBucketState(err error) error {
	if errors.Is(err, wire.Conflict) {
		return errBucketState.saying("%v", err)
	}
	return err
}
