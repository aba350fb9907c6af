package s3

import (
	"cmp"
	"encoding/xml"
	"net/http"
	"strconv"
	"strings"

	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

const bucketARN = "arn:aws:s3:::"

type switchXML struct {
	Status string
	Others others `xml:",any"`
}

var switchNames = map[bool]string{true: "Enabled", false: "Disabled"}

// on reads a status. One that is left out is as given.
func (s *switchXML) on(absent bool) (bool, error) {
	if s == nil {
		return absent, nil
	}
	if s.Status != switchNames[true] && s.Status != switchNames[false] {
		return false, errMalformedXML.saying("A Status is Enabled or Disabled.")
	}
	return s.Status == switchNames[true], s.Others.refuse()
}

type replicationRuleXML struct {
	ID       string
	Status   string
	Priority int
	Prefix   string
	Filter   *struct {
		Prefix string
		And    struct {
			Prefix string
			Others others `xml:",any"`
		}
		Others others `xml:",any"`
	}
	Markers     *switchXML `xml:"DeleteMarkerReplication"`
	Existing    *switchXML `xml:"ExistingObjectReplication"`
	Destination struct {
		Bucket, StorageClass string
		Others               others `xml:",any"`
	}
	Others others `xml:",any"`
}

type replicationXML struct {
	XMLName xml.Name `xml:"ReplicationConfiguration"`
	Role    string
	Rules   []replicationRuleXML `xml:"Rule"`
	Others  others               `xml:",any"`
}

func (x *replicationRuleXML) rule() (ringstate.ReplicationRule, error) {
	rule := ringstate.ReplicationRule{ID: x.ID, Prefix: x.Prefix, Priority: x.Priority, BarePrefix: x.Filter == nil}
	enabled, badStatus := (&switchXML{Status: x.Status}).on(true)
	existing, badExisting := x.Existing.on(true)
	// As at Amazon, a rule of the older form replicates deletions unless it says otherwise.
	deletes, badMarkers := x.Markers.on(rule.BarePrefix)
	rule.Disabled, rule.Deletes = !enabled, deletes
	err := cmp.Or(badStatus, badExisting, badMarkers, x.Others.refuse(), x.Destination.Others.refuse())
	switch {
	case err != nil:
		return rule, err
	case !existing:
		return rule, errNotImplemented.saying("Ringstore always replicates the objects that are there already.")
	case cmp.Or(x.Destination.StorageClass, standardClass) != standardClass:
		return rule, errNotImplemented.saying("A replica has its bucket's usual storage class.")
	case x.Filter == nil:
		return rule, nil
	case x.Prefix != "" || x.Filter.Prefix != "" && x.Filter.And.Prefix != "":
		return rule, errMalformedXML.saying("A rule has one prefix.")
	}
	rule.Prefix = x.Filter.Prefix + x.Filter.And.Prefix
	return rule, cmp.Or(x.Filter.Others.refuse(), x.Filter.And.Others.refuse())
}

// replication takes the end of the role for the name of one of the ring's targets.
func (x *replicationXML) replication() (*ringstate.Replication, error) {
	if len(x.Rules) == 0 {
		return nil, errMalformedXML.saying("A replication has at least one rule.")
	}
	to := &ringstate.Replication{Target: x.Role[strings.LastIndexAny(x.Role, ":/")+1:], Role: x.Role}
	for i := range x.Rules {
		rule, err := x.Rules[i].rule()
		if err != nil {
			return nil, err
		}
		bucket := strings.TrimPrefix(x.Rules[i].Destination.Bucket, bucketARN)
		if i > 0 && bucket != to.Bucket {
			return nil, errNotImplemented.saying("All the rules of a bucket have one destination.")
		}
		to.Bucket, to.Rules = bucket, append(to.Rules, rule)
	}
	return to, x.Others.refuse()
}

func (r *request) putReplication() error {
	wanted, err := readXML[replicationXML](r, maxListBytes)
	if err != nil {
		return err
	}
	to, err := wanted.replication()
	if err != nil {
		return err
	}
	return r.configure(ringstate.SetReplication, ringstate.Settings{Replication: to}, http.StatusOK)
}

func (r *request) getReplication() error {
	to := r.bucket.Settings.Replication
	if to == nil {
		return absent("ReplicationConfigurationNotFoundError")
	}
	doc := newDocument("ReplicationConfiguration").text("Role", cmp.Or(to.Role, ringstate.StoreARN(to.Target)))
	for _, rule := range to.Rules {
		doc.open("Rule").optional("ID", rule.ID).text("Status", switchNames[!rule.Disabled]).positive("Priority", rule.Priority)
		if rule.BarePrefix {
			doc.text("Prefix", rule.Prefix)
		} else {
			doc.open("Filter").optional("Prefix", rule.Prefix).close()
		}
		if !rule.BarePrefix || !rule.Deletes {
			doc.open("DeleteMarkerReplication").text("Status", switchNames[rule.Deletes]).close()
		}
		doc.open("Destination").text("Bucket", bucketARN+to.Bucket).close().close()
	}
	return r.reply(doc)
}

// hexHeader reads one of the headers that rings send each other. It is zero if it is absent.
func (r *request) hexHeader(name string) (uint64, error) {
	if !r.has(name) {
		return 0, nil
	}
	n, err := strconv.ParseUint(r.header(name), 16, 64)
	if err != nil {
		return 0, errInvalidArgument.saying("%s is not a number in hexadecimal.", name)
	}
	return n, nil
}

// readCause notes what events and replication need to know of a write.
func (r *request) readCause() error {
	origin, err := r.hexHeader(api.OriginHeader)
	if r.caller.Origin = ringstate.Origin(origin); r.op.kind == byForm {
		r.caller.Event = ringstate.ObjectPosted
	} else if r.has("X-Amz-Copy-Source") {
		r.caller.Event = ringstate.ObjectCopied
	}
	return err
}

// greetRing tells another ring that replicates here which bucket this is. A ring of the
// first level cannot note where a write came from, and so stays a store like any other.
func (r *request) greetRing() {
	if r.fromRing() {
		r.set(api.OriginHeader, strconv.FormatUint(uint64(r.permit.State.OriginOf(r.bucket.ID)), 16))
	}
}

func (r *request) fromRing() bool {
	return r.caller.Origin != 0 && r.signed != nil && r.bucket != nil && r.permit.State.Level() >= 2
}

// setReplication says how far a revision has been replicated, and tells another ring what that needs besides.
func (r *request) setReplication(v *record.Version) {
	var status string
	if int(v.Mirrored) < len(api.MirrorStatuses) {
		status = api.MirrorStatuses[v.Mirrored]
	}
	if v.Origin != 0 {
		r.set("X-Amz-Replication-Status", api.ReplicaStatus)
	} else {
		r.set("X-Amz-Replication-Status", status)
	}
	if r.fromRing() {
		r.set(api.RevisionHeader, strconv.FormatUint(v.Revision, 16))
		r.set(api.ModifiedHeader, strconv.FormatInt(v.Modified, 16))
		if v.Origin == r.caller.Origin {
			r.set(api.ReturnHeader, status)
		}
	}
}
