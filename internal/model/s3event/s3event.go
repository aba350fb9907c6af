// Package s3event writes an object's events in the JSON of Amazon's notifications. It is pure.
package s3event

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"net/url"
	"strings"
	"time"

	"github.com/ringstore/ringstore/internal/model/policy"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

// region is the one that clients assume. A ring has none, since each node may report its own.
const region = "us-east-1"

// Notice is an event with all that it is about.
type Notice struct {
	record.Event
	Bucket *ringstate.Bucket
	Name   string
	// Rule is the ID of the notification that asked for it.
	Rule string
	// ForListener puts "s3:" before the event's name and leaves the key as it is, as mc expects.
	ForListener bool
}

type message struct {
	Records []entry
}

type entry struct {
	EventVersion      string            `json:"eventVersion"`
	EventSource       string            `json:"eventSource"`
	AWSRegion         string            `json:"awsRegion"`
	EventTime         string            `json:"eventTime"`
	EventName         string            `json:"eventName"`
	UserIdentity      identity          `json:"userIdentity"`
	RequestParameters map[string]string `json:"requestParameters"`
	ResponseElements  map[string]string `json:"responseElements"`
	S3                subject           `json:"s3"`
	// DroppedEvents is Ringstore's own.
	DroppedEvents int64 `json:"droppedEvents,omitempty"`
}

type identity struct {
	PrincipalID string `json:"principalId"`
}

type subject struct {
	SchemaVersion   string `json:"s3SchemaVersion"`
	ConfigurationID string `json:"configurationId"`
	Bucket          bucket `json:"bucket"`
	Object          object `json:"object"`
}

type bucket struct {
	Name          string   `json:"name"`
	OwnerIdentity identity `json:"ownerIdentity"`
	ARN           string   `json:"arn"`
}

type object struct {
	Key       string `json:"key"`
	Size      *int64 `json:"size,omitempty"`
	ETag      string `json:"eTag,omitempty"`
	VersionID string `json:"versionId,omitempty"`
	Sequencer string `json:"sequencer"`
}

// JSON is a message with the one event, on one line.
func (n Notice) JSON() []byte {
	e := entry{
		EventVersion: "2.1", EventSource: "aws:s3", AWSRegion: region, EventName: n.Kind.String(), UserIdentity: identity{n.By},
		EventTime:         time.Unix(0, n.Time).UTC().Format("2006-01-02T15:04:05.000Z"),
		RequestParameters: map[string]string{"sourceIPAddress": ""}, ResponseElements: map[string]string{"x-amz-request-id": "", "x-amz-id-2": ""},
		S3: subject{
			SchemaVersion: "1.0", ConfigurationID: n.Rule,
			Bucket: bucket{Name: n.Bucket.Name, OwnerIdentity: identity{policy.CanonicalID(n.Bucket.Owner)}, ARN: "arn:aws:s3:::" + n.Bucket.Name},
			// As at Amazon, a key is encoded as in a form, but for its slashes.
			Object: object{Key: strings.ReplaceAll(url.QueryEscape(n.Name), "%2F", "/"), ETag: n.ETag, Sequencer: fmt.Sprintf("%016X", n.Stamp)},
		},
	}
	switch {
	case n.Kind == ringstate.EventsDropped:
		e.DroppedEvents = n.Size
	case n.Kind.Fits("s3:ObjectCreated:*"):
		e.S3.Object.Size = &n.Size
	}
	if n.Version != 0 {
		e.S3.Object.VersionID = record.FormatRevision(n.Version)
	}
	if n.ForListener {
		e.EventName, e.S3.Object.Key = "s3:"+e.EventName, n.Name
	}
	encoded, _ := json.Marshal(message{[]entry{e}}) // texts and numbers cannot fail
	return encoded
}

// ID tells the event from every other, given its bucket's origin.
func (n Notice) ID(origin ringstate.Origin) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%d %d %d %d %s", origin, n.Stamp, n.Kind, n.Size, n.Name))
	return "msg_" + hex.EncodeToString(sum[:16])
}
