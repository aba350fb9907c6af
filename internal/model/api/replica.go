package api

// The headers by which one ring replicates to another over S3. Numbers are in hexadecimal.
const (
	// OriginHeader, in a request, is the ringstate.Origin of the change. The reply then has that of
	// its own bucket, and the revision and time of the object.
	OriginHeader   = "X-Ringstore-Origin"
	RevisionHeader = "X-Ringstore-Revision"
	ModifiedHeader = "X-Ringstore-Modified"
	// ReturnHeader is set for an object that came from the bucket that asks. It has one of MirrorStatuses,
	// for the replica's own replication.
	ReturnHeader = "X-Ringstore-Return-Status"
	// IfRevisionHeader is a condition that, unlike an ETag, no later write can meet again.
	IfRevisionHeader = "X-Ringstore-If-Revision"
	// ReplicaStatus is what x-amz-replication-status says of an object that replication has written.
	ReplicaStatus = "REPLICA"
)

// MirrorStatuses has x-amz-replication-status for each record.MirrorState.
var MirrorStatuses = []string{"", "PENDING", "COMPLETED", "FAILED"}
