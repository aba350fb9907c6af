package s3

import (
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/ringstore/ringstore/internal/base/wire"
)

// listingParameters tell a listing from a plain GET of the same path.
var listingParameters = []string{"list-type", "prefix", "delimiter", "marker", "max-keys", "encoding-type"}

// Recognizes reports whether a request is an S3 client's, whatever its path. Such a client
// would take the 200 of another route for a bucket of that name.
func Recognizes(in *http.Request) bool {
	if strings.HasPrefix(in.Header.Get("Authorization"), "AWS") {
		return true
	}
	onBucket := !strings.Contains(strings.Trim(in.URL.Path, "/"), "/")
	for name := range in.URL.Query() {
		if name == "X-Amz-Algorithm" || name == "AWSAccessKeyId" || onBucket && (slices.Contains(resources, name) || slices.Contains(listingParameters, name)) {
			return true
		}
	}
	return false
}

// forOtherService reports whether a request is for STS, IAM or the like. The AWS CLI and
// the SDKs send those to the one endpoint that they are given.
func (r *request) forOtherService() bool {
	scope, _, signed := strings.Cut(r.header("Authorization"), "/aws4_request")
	return signed && !strings.HasSuffix(scope, "/s3") || r.in.Method == post && r.at.Bucket == ""
}

// serveOther serves STS. It refuses the others in their own protocols, so that their clients show the reason.
func (r *request) serveOther() error {
	if strings.Contains(r.header("Authorization"), "/sts/aws4_request") {
		return r.serveTokens()
	}
	f, kind := errNotImplemented.saying("Ringstore implements S3 and part of STS, and none of Amazon's other services."), r.header("Content-Type")
	if !strings.Contains(kind, "json") {
		return r.sendWrapped(f)
	}
	body, err := json.Marshal(map[string]string{"__type": f.code, "message": f.message})
	if err != nil {
		return err
	}
	r.set("Content-Type", "application/x-amz-json-1.1")
	r.set("X-Amzn-Errortype", f.code)
	r.begin(f.status)
	_, err = r.Write(body)
	return err
}

func (r *request) sendWrapped(f *fault) error {
	doc := (&document{}).open("ErrorResponse")
	return r.send(f.status, doc.open("Error").text("Code", f.code).text("Message", f.message).close().text("RequestId", r.id))
}

// orOtherAPI names the APIs whose paths look like a bucket's. A bucket of that name comes first.
func (r *request) orOtherAPI(err error) error {
	switch {
	case !errors.Is(err, wire.NoBucket):
	case r.at.Bucket == "minio" && strings.HasPrefix(r.at.Name, "admin/"):
		return errNotImplemented.saying("Ringstore does not implement MinIO's admin API: use the ringstore command.")
	case r.at.Bucket == "v20180820" && r.has("X-Amz-Account-Id"):
		// On this code, Terraform falls back to S3's own calls for a bucket's tags.
		return r.sendWrapped(errMethodNotAllowed.saying("Ringstore does not implement S3 Control."))
	}
	return err
}
