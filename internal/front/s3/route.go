package s3

import (
	"net/http"
	"slices"
	"strings"

	"github.com/ringstore/ringstore/internal/model/ringstate"
)

// need is what an operation asks of its caller.
type need uint8

const (
	// bySignature needs a key and no bucket, and byForm finds its key in the body.
	bySignature need = iota
	byForm
	// toReadPublic is toRead that a public bucket grants to all.
	toReadPublic
	toRead
	toWrite
	// toUpload is toWrite for the steps of a multipart upload, which read its own state.
	toUpload
	// toSettings is toRead, and like toAdminister sees the bucket as it is now.
	toSettings
	toAdminister
)

func (n need) rights() ringstate.Rights {
	switch n {
	case toWrite, toUpload, byForm:
		return ringstate.Write
	case toAdminister:
		return ringstate.Admin
	}
	return ringstate.Read
}

type operation struct {
	name   string
	access need
	serve  func(*request) error
}

var (
	unknownOperation   = &operation{name: "Unknown"}
	preflightOperation = &operation{name: "Preflight"}
)

// target is a method, and the parameter of the query that picks the operation.
type target struct{ method, resource string }

const (
	get, head, put = http.MethodGet, http.MethodHead, http.MethodPut
	post, remove   = http.MethodPost, http.MethodDelete
)

// operations has those on the service, on a bucket and on an object.
var operations = [3]map[target]*operation{{
	{get, ""}: {"ListBuckets", bySignature, (*request).listBuckets},
}, {
	{put, ""}:                     {"CreateBucket", bySignature, (*request).createBucket},
	{head, ""}:                    {"HeadBucket", toReadPublic, (*request).headBucket},
	{remove, ""}:                  {"DeleteBucket", toAdminister, (*request).deleteBucket},
	{get, "location"}:             {"GetBucketLocation", toReadPublic, (*request).getLocation},
	{get, ""}:                     {"ListObjects", toReadPublic, (*request).listObjects},
	{get, "versions"}:             {"ListObjectVersions", toRead, (*request).listVersions},
	{get, "uploads"}:              {"ListMultipartUploads", toRead, (*request).listUploads},
	{post, ""}:                    {"PostObject", byForm, (*request).postObject},
	{post, "delete"}:              {"DeleteObjects", toWrite, (*request).deleteObjects},
	{get, "versioning"}:           {"GetBucketVersioning", toSettings, (*request).getVersioning},
	{put, "versioning"}:           {"PutBucketVersioning", toAdminister, (*request).putVersioning},
	{get, "tagging"}:              {"GetBucketTagging", toSettings, (*request).getBucketTags},
	{put, "tagging"}:              {"PutBucketTagging", toAdminister, (*request).putBucketTags},
	{remove, "tagging"}:           {"DeleteBucketTagging", toAdminister, clearing(ringstate.SetTags)},
	{get, "cors"}:                 {"GetBucketCors", toSettings, (*request).getCORS},
	{put, "cors"}:                 {"PutBucketCors", toAdminister, (*request).putCORS},
	{remove, "cors"}:              {"DeleteBucketCors", toAdminister, clearing(ringstate.SetCORS)},
	{get, "lifecycle"}:            {"GetBucketLifecycle", toSettings, (*request).getLifecycle},
	{put, "lifecycle"}:            {"PutBucketLifecycle", toAdminister, (*request).putLifecycle},
	{remove, "lifecycle"}:         {"DeleteBucketLifecycle", toAdminister, clearing(ringstate.SetLifecycle)},
	{get, "object-lock"}:          {"GetObjectLockConfiguration", toSettings, (*request).getLocking},
	{put, "object-lock"}:          {"PutObjectLockConfiguration", toAdminister, (*request).putLocking},
	{get, "acl"}:                  {"GetBucketAcl", toSettings, (*request).getACL},
	{put, "acl"}:                  {"PutBucketAcl", toAdminister, (*request).putBucketACL},
	{get, "policyStatus"}:         {"GetBucketPolicyStatus", toSettings, (*request).getPolicyStatus},
	{get, "requestPayment"}:       {"GetBucketRequestPayment", toSettings, (*request).getPayer},
	{put, "requestPayment"}:       {"PutBucketRequestPayment", toAdminister, (*request).putPayer},
	{remove, "policy"}:            {"DeleteBucketPolicy", toAdminister, nothingToDelete},
	{remove, "encryption"}:        {"DeleteBucketEncryption", toAdminister, nothingToDelete},
	{remove, "publicAccessBlock"}: {"DeletePublicAccessBlock", toAdminister, nothingToDelete},
	{get, "policy"}:               {"GetBucketPolicy", toSettings, absent("NoSuchBucketPolicy")},
	{get, "encryption"}:           {"GetBucketEncryption", toSettings, absent("ServerSideEncryptionConfigurationNotFoundError")},
	{get, "publicAccessBlock"}:    {"GetPublicAccessBlock", toSettings, absent("NoSuchPublicAccessBlockConfiguration")},
}, {
	{get, ""}:            {"GetObject", toReadPublic, (*request).getObject},
	{head, ""}:           {"HeadObject", toReadPublic, (*request).headObject},
	{get, "attributes"}:  {"GetObjectAttributes", toRead, (*request).getAttributes},
	{put, ""}:            {"PutObject", toWrite, (*request).putObject},
	{remove, ""}:         {"DeleteObject", toWrite, (*request).deleteObject},
	{get, "tagging"}:     {"GetObjectTagging", toRead, (*request).getObjectTags},
	{put, "tagging"}:     {"PutObjectTagging", toWrite, (*request).putObjectTags},
	{remove, "tagging"}:  {"DeleteObjectTagging", toWrite, (*request).deleteObjectTags},
	{get, "retention"}:   {"GetObjectRetention", toSettings, (*request).getRetention},
	{put, "retention"}:   {"PutObjectRetention", toWrite, (*request).putRetention},
	{get, "legal-hold"}:  {"GetObjectLegalHold", toSettings, (*request).getHold},
	{put, "legal-hold"}:  {"PutObjectLegalHold", toWrite, (*request).putHold},
	{get, "acl"}:         {"GetObjectAcl", toSettings, (*request).getACL},
	{put, "acl"}:         {"PutObjectAcl", toWrite, (*request).putObjectACL},
	{post, "uploads"}:    {"CreateMultipartUpload", toWrite, (*request).createUpload},
	{put, "uploadId"}:    {"UploadPart", toUpload, (*request).uploadPart},
	{post, "uploadId"}:   {"CompleteMultipartUpload", toUpload, (*request).completeUpload},
	{remove, "uploadId"}: {"AbortMultipartUpload", toUpload, (*request).abortUpload},
	{get, "uploadId"}:    {"ListParts", toRead, (*request).listParts},
}}

// resources are the parameters that pick one of Amazon's operations, ours or not.
var resources = []string{
	"abac", "accelerate", "acl", "analytics", "attributes", "cors", "delete", "encryption", "intelligent-tiering", "inventory",
	"legal-hold", "lifecycle", "location", "logging", "metadataConfiguration", "metadataTable", "metrics", "notification",
	"object-lock", "ownershipControls", "policy", "policyStatus", "publicAccessBlock", "renameObject", "replication",
	"requestPayment", "restore", "retention", "select", "session", "tagging", "torrent", "uploadId", "uploads", "versioning",
	"versions", "website",
}

// harmless are the other parameters that a write may have.
var harmless = []string{"x-id", "versionId", "partNumber", "AWSAccessKeyId", "Expires", "Signature", "content-type", "content-md5"}

func (r *request) route() (*operation, error) {
	wanted, reads := target{method: r.in.Method}, r.in.Method == get || r.in.Method == head
	for name := range r.query {
		switch {
		case slices.Contains(resources, name) && wanted.resource == "":
			wanted.resource = name
		case slices.Contains(resources, name):
			return nil, errInvalidArgument.saying("The query names two operations.")
		case name == "events" && r.at.Name == "":
			// This is MinIO's, and would pass for a listing.
			return nil, errNotImplemented.saying("Ringstore does not implement notifications over S3: `ringstore watch` follows a bucket's changes.")
		case !reads && !slices.Contains(harmless, name) && !isAmazons(name):
			// Taken for a plain put or delete, an operation that is unknown here would destroy data.
			return nil, errNotImplemented.saying("Ringstore does not implement the parameter %.64q.", name)
		}
	}
	level := 0
	if r.at.Name != "" {
		level = 2
	} else if r.at.Bucket != "" {
		level = 1
	}
	switch op := operations[level][wanted]; {
	case op != nil:
		return op, nil
	case wanted.resource == "":
		r.set("Allow", strings.Join(slices.DeleteFunc([]string{remove, get, head, post, put}, func(method string) bool {
			return operations[level][target{method: method}] == nil
		}), ", "))
		return nil, errMethodNotAllowed
	}
	return nil, errNotImplemented
}

func isAmazons(name string) bool { return len(name) > 6 && strings.EqualFold(name[:6], "x-amz-") }

// absent answers for a setting that no bucket can have.
func absent(code string) func(*request) error {
	return func(*request) error { return &fault{404, code, "The bucket has no such setting."} }
}

// nothingToDelete succeeds, since the bucket is as it is asked to be.
func nothingToDelete(r *request) error { return r.empty(http.StatusNoContent) }
