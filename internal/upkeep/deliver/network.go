package deliver

import (
	"context"
	"errors"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

// Network makes the calls to targets. Package web has the real one, and the simulator its own.
// Its errors are of the type *Failure, and tell nothing that is secret.
type Network interface {
	// Post hands a webhook one event. The ID is the same for each repeat.
	Post(ctx context.Context, to *ringstate.Target, id string, at time.Time, body []byte) error
	Replica(at *ringstate.Target, bucket string) Replica
}

// Replica is a bucket of another store.
type Replica interface {
	Stat(ctx context.Context, name string, from ringstate.Origin) (Copy, error)
	// ConfirmAbsent fails unless the store itself says that it has no such object.
	ConfirmAbsent(ctx context.Context, name string) error
	// Create begins to write the revision, whose data follows.
	Create(ctx context.Context, w Write) (Upload, error)
	// Amend gives the copy the revision's tags and lock.
	Amend(ctx context.Context, w Write) error
	Delete(ctx context.Context, w Write) error
	// Abort ends a multipart upload, if it is still there.
	Abort(ctx context.Context, name, upload string) error
}

// Write is a change to a replica's object.
type Write struct {
	Name    string
	Version *record.Version
	// Origin is the bucket in which the change was first made.
	Origin ringstate.Origin
	// Over is what the object must still be, in a store that can check that.
	Over Copy
	Now  time.Time
}

// Upload takes a revision's data. Either Commit or Close must follow, and Close may follow Commit.
type Upload interface {
	io.WriteCloser
	// ID names a multipart upload, which outlasts its sender. It is empty for any other.
	ID() string
	// Commit returns as much of the new copy as the next write needs.
	Commit() (Copy, error)
}

// Copy is what a replica has under a name.
type Copy struct {
	Exists bool
	// Unconfirmed says that the answer could as well be for a missing bucket, or from a proxy whose store is down.
	Unconfirmed bool
	// Marker says that a deletion hides earlier versions.
	Marker bool
	Size   int64
	ETag   string
	// The keys of Metadata are in lower case.
	Metadata, Headers map[string]string
	Tagged            bool
	Lock              record.Lock

	// Only a ring tells the rest. Bucket is the replica's own origin.
	Bucket   ringstate.Origin
	Revision uint64
	// Own says that a client wrote the object there, at Modified, and Ours that it came from the bucket
	// that asks. For either, State is how far it has got from there, as in record.MirrorStateOf.
	Own, Ours bool
	Modified  int64
	State     record.MirrorState
}

// has reports whether the copy is of the revision, which it may know by another ETag.
func (c Copy) has(v *record.Version, alias string) bool {
	if v.Deleted || !c.Exists {
		return v.Deleted && c.Marker
	}
	if c.Size != v.Size || c.ETag != v.ETag && c.ETag != alias || !maps.Equal(c.Metadata, MetadataOf(v)) {
		return false
	}
	// Each store has its own type for an object that was given none.
	given := maps.Clone(c.Headers)
	if v.Headers["Content-Type"] == "" {
		delete(given, "Content-Type")
	}
	return maps.Equal(given, v.Headers)
}

// MetadataOf is as much of a revision's metadata as headers can carry.
func MetadataOf(v *record.Version) map[string]string {
	carried := map[string]string{}
	for _, key := range slices.Sorted(maps.Keys(v.Metadata)) {
		if httpguts.ValidHeaderFieldName(key) {
			carried[strings.ToLower(key)] = v.Metadata[key]
		}
	}
	return carried
}

// Failure is a call to a target that did not succeed.
type Failure struct {
	// Status is that of HTTP, or zero if there was no answer.
	Status int
	Text   string
}

func (f *Failure) Error() string { return f.Text }

func statusOf(err error) int {
	if failure, is := errors.AsType[*Failure](err); is {
		return failure.Status
	}
	return 0
}

// aboutObject reports whether the failure may be one object's alone, so that others are worth trying.
func aboutObject(err error) bool {
	switch statusOf(err) {
	case 0:
		code := wire.CodeOf(err)
		return code == wire.Damaged || code == wire.KeyUnusable || code == wire.Gone
	case http.StatusRequestTimeout, http.StatusTooManyRequests, http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout:
		return false
	}
	return true
}

// mayArrive reports whether a write that has failed so could still take effect.
func mayArrive(err error) bool {
	status := statusOf(err)
	return err != nil && (status == 0 || status >= http.StatusInternalServerError && status != http.StatusNotImplemented)
}
