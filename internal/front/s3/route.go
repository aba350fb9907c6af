package s3

import (
	"net/http"
	"slices"
	"strings"

	"github.com/ringstore/ringstore/internal/model/policy"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

// kind is how an operation is authorized.
type kind uint8

const (
	plain kind = iota
	// fresh sees the bucket as it is now.
	fresh
	// uploading is for the steps of a multipart upload, which read its own state.
	uploading
	// bucketless needs a key and no bucket, and byForm finds its key in the body.
	bucketless
	byForm
)

type operation struct {
	name   string
	action policy.Action
	kind   kind
	serve  func(*request) error
}

var (
	unknownOperation   = &operation{name: "Unknown"}
	preflightOperation = &operation{name: "Preflight"}
	tokenOperation     = &operation{name: "STS"}
)

// target is a method, and the parameter of the query that picks the operation.
type target struct{ method, resource string }

const (
	get, head, put = http.MethodGet, http.MethodHead, http.MethodPut
	post, remove   = http.MethodPost, http.MethodDelete
)

// operations has those on the service, on a bucket and on an object.
var operations = [3]map[target]*operation{{
	{get, ""}:       {"ListBuckets", policy.ListAllMyBuckets, bucketless, (*request).listBuckets},
	{get, "events"}: {"ListenNotification", policy.ListAllMyBuckets, bucketless, (*request).listenToAll},
}, {
	{put, ""}:                     {"CreateBucket", policy.CreateBucket, bucketless, (*request).createBucket},
	{head, ""}:                    {"HeadBucket", policy.ListBucket, plain, (*request).headBucket},
	{remove, ""}:                  {"DeleteBucket", policy.DeleteBucket, fresh, (*request).deleteBucket},
	{get, "location"}:             {"GetBucketLocation", policy.GetBucketLocation, plain, (*request).getLocation},
	{get, ""}:                     {"ListObjects", policy.ListBucket, plain, (*request).listObjects},
	{get, "versions"}:             {"ListObjectVersions", policy.ListBucketVersions, plain, (*request).listVersions},
	{get, "uploads"}:              {"ListMultipartUploads", policy.ListBucketMultipartUploads, plain, (*request).listUploads},
	{post, ""}:                    {"PostObject", policy.PutObject, byForm, (*request).postObject},
	{post, "delete"}:              {"DeleteObjects", policy.DeleteObject, plain, (*request).deleteObjects},
	{get, "versioning"}:           {"GetBucketVersioning", policy.GetBucketVersioning, fresh, (*request).getVersioning},
	{put, "versioning"}:           {"PutBucketVersioning", policy.PutBucketVersioning, fresh, (*request).putVersioning},
	{get, "tagging"}:              {"GetBucketTagging", policy.GetBucketTagging, fresh, (*request).getBucketTags},
	{put, "tagging"}:              {"PutBucketTagging", policy.PutBucketTagging, fresh, (*request).putBucketTags},
	{remove, "tagging"}:           {"DeleteBucketTagging", policy.PutBucketTagging, fresh, clearing(ringstate.SetTags)},
	{get, "cors"}:                 {"GetBucketCors", policy.GetBucketCORS, fresh, (*request).getCORS},
	{put, "cors"}:                 {"PutBucketCors", policy.PutBucketCORS, fresh, (*request).putCORS},
	{remove, "cors"}:              {"DeleteBucketCors", policy.PutBucketCORS, fresh, clearing(ringstate.SetCORS)},
	{get, "lifecycle"}:            {"GetBucketLifecycle", policy.GetLifecycleConfiguration, fresh, (*request).getLifecycle},
	{put, "lifecycle"}:            {"PutBucketLifecycle", policy.PutLifecycleConfiguration, fresh, (*request).putLifecycle},
	{remove, "lifecycle"}:         {"DeleteBucketLifecycle", policy.PutLifecycleConfiguration, fresh, clearing(ringstate.SetLifecycle)},
	{get, "object-lock"}:          {"GetObjectLockConfiguration", policy.GetBucketObjectLockConfiguration, fresh, (*request).getLocking},
	{put, "object-lock"}:          {"PutObjectLockConfiguration", policy.PutBucketObjectLockConfiguration, fresh, (*request).putLocking},
	{get, "acl"}:                  {"GetBucketAcl", policy.GetBucketACL, fresh, (*request).getACL},
	{put, "acl"}:                  {"PutBucketAcl", policy.PutBucketACL, fresh, (*request).putBucketACL},
	{get, "policyStatus"}:         {"GetBucketPolicyStatus", policy.GetBucketPolicyStatus, fresh, (*request).getPolicyStatus},
	{get, "requestPayment"}:       {"GetBucketRequestPayment", policy.GetBucketRequestPayment, fresh, (*request).getPayer},
	{put, "requestPayment"}:       {"PutBucketRequestPayment", policy.PutBucketRequestPayment, fresh, (*request).putPayer},
	{get, "policy"}:               {"GetBucketPolicy", policy.GetBucketPolicy, fresh, (*request).getPolicy},
	{put, "policy"}:               {"PutBucketPolicy", policy.PutBucketPolicy, fresh, (*request).putPolicy},
	{remove, "policy"}:            {"DeleteBucketPolicy", policy.DeleteBucketPolicy, fresh, (*request).deletePolicy},
	{get, "encryption"}:           {"GetBucketEncryption", policy.GetEncryptionConfiguration, fresh, (*request).getEncryption},
	{put, "encryption"}:           {"PutBucketEncryption", policy.PutEncryptionConfiguration, fresh, (*request).putEncryption},
	{remove, "encryption"}:        {"DeleteBucketEncryption", policy.PutEncryptionConfiguration, fresh, clearing(ringstate.SetEncryption)},
	{get, "publicAccessBlock"}:    {"GetPublicAccessBlock", policy.GetBucketPublicAccessBlock, fresh, (*request).getPublicBlock},
	{put, "publicAccessBlock"}:    {"PutPublicAccessBlock", policy.PutBucketPublicAccessBlock, fresh, (*request).putPublicBlock},
	{remove, "publicAccessBlock"}: {"DeletePublicAccessBlock", policy.PutBucketPublicAccessBlock, fresh, clearing(ringstate.SetPublicBlock)},
	{get, "ownershipControls"}:    {"GetBucketOwnershipControls", policy.GetBucketOwnershipControls, fresh, (*request).getOwnership},
	{put, "ownershipControls"}:    {"PutBucketOwnershipControls", policy.PutBucketOwnershipControls, fresh, (*request).putOwnership},
	{remove, "ownershipControls"}: {"DeleteBucketOwnershipControls", policy.PutBucketOwnershipControls, fresh, clearing(ringstate.SetOwnership)},
	{get, "replication"}:          {"GetBucketReplication", policy.GetReplicationConfiguration, fresh, (*request).getReplication},
	{put, "replication"}:          {"PutBucketReplication", policy.PutReplicationConfiguration, fresh, (*request).putReplication},
	{remove, "replication"}:       {"DeleteBucketReplication", policy.PutReplicationConfiguration, fresh, clearing(ringstate.SetReplication)},
	{get, "notification"}:         {"GetBucketNotification", policy.GetBucketNotification, fresh, (*request).getNotifications},
	{put, "notification"}:         {"PutBucketNotification", policy.PutBucketNotification, fresh, (*request).putNotifications},
	{get, "events"}:               {"ListenBucketNotification", policy.ListenBucketNotification, plain, (*request).listen},
	{get, "website"}:              {"GetBucketWebsite", policy.GetBucketWebsite, fresh, (*request).getWebsite},
	{put, "website"}:              {"PutBucketWebsite", policy.PutBucketWebsite, fresh, (*request).putWebsite},
	{remove, "website"}:           {"DeleteBucketWebsite", policy.DeleteBucketWebsite, fresh, clearing(ringstate.SetWebsite)},
}, {
	{get, ""}:            {"GetObject", policy.GetObject, plain, (*request).getObject},
	{head, ""}:           {"HeadObject", policy.GetObject, plain, (*request).headObject},
	{get, "attributes"}:  {"GetObjectAttributes", policy.GetObjectAttributes, plain, (*request).getAttributes},
	{put, ""}:            {"PutObject", policy.PutObject, plain, (*request).putObject},
	{remove, ""}:         {"DeleteObject", policy.DeleteObject, plain, (*request).deleteObject},
	{get, "tagging"}:     {"GetObjectTagging", policy.GetObjectTagging, plain, (*request).getObjectTags},
	{put, "tagging"}:     {"PutObjectTagging", policy.PutObjectTagging, plain, (*request).putObjectTags},
	{remove, "tagging"}:  {"DeleteObjectTagging", policy.DeleteObjectTagging, plain, (*request).deleteObjectTags},
	{get, "retention"}:   {"GetObjectRetention", policy.GetObjectRetention, fresh, (*request).getRetention},
	{put, "retention"}:   {"PutObjectRetention", policy.PutObjectRetention, plain, (*request).putRetention},
	{get, "legal-hold"}:  {"GetObjectLegalHold", policy.GetObjectLegalHold, fresh, (*request).getHold},
	{put, "legal-hold"}:  {"PutObjectLegalHold", policy.PutObjectLegalHold, plain, (*request).putHold},
	{get, "acl"}:         {"GetObjectAcl", policy.GetObjectACL, fresh, (*request).getACL},
	{put, "acl"}:         {"PutObjectAcl", policy.PutObjectACL, plain, (*request).putObjectACL},
	{post, "uploads"}:    {"CreateMultipartUpload", policy.PutObject, plain, (*request).createUpload},
	{put, "uploadId"}:    {"UploadPart", policy.PutObject, uploading, (*request).uploadPart},
	{post, "uploadId"}:   {"CompleteMultipartUpload", policy.PutObject, uploading, (*request).completeUpload},
	{remove, "uploadId"}: {"AbortMultipartUpload", policy.AbortMultipartUpload, uploading, (*request).abortUpload},
	{get, "uploadId"}:    {"ListParts", policy.ListMultipartUploadParts, plain, (*request).listParts},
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
		// MinIO's "events" would pass for a listing.
		switch picks := slices.Contains(resources, name) || name == "events" && r.at.Name == ""; {
		case picks && wanted.resource == "":
			wanted.resource = name
		case picks:
			return nil, errInvalidArgument.saying("The query names two operations.")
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

// absent answers for a setting that the bucket does not have.
func absent(code string) error { return &fault{404, code, "The bucket has no such setting."} }
