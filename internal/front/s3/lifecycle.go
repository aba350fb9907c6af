package s3

import (
	"cmp"
	"crypto/rand"
	"encoding/xml"
	"net/http"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/model/ringstate"
)

const (
	maxRules     = 1000
	maxRuleID    = 255
	secondsInDay = 24 * 60 * 60
	// lastYear keeps a date within what nanoseconds can count.
	lastYear = 2200
)

// No rule makes a transition, so this setting has no effect. Terraform waits until it reads its default back.
const transitionHeader, transitionDefault = "X-Amz-Transition-Default-Minimum-Object-Size", "all_storage_classes_128K"

type filterXML struct {
	Prefix  *string
	Tags    []tagXML `xml:"Tag"`
	Larger  *int64   `xml:"ObjectSizeGreaterThan"`
	Smaller *int64   `xml:"ObjectSizeLessThan"`
	And     *filterXML
	// A filter that was passed over would widen its rule.
	Others others `xml:",any"`
}

type ruleXML struct {
	ID, Status string
	Prefix     *string
	Filter     *filterXML
	Expiration *struct {
		Days    *int
		Date    *time.Time
		Markers *bool  `xml:"ExpiredObjectDeleteMarker"`
		Others  others `xml:",any"`
	}
	Old *struct {
		Days   int    `xml:"NoncurrentDays"`
		Kept   int    `xml:"NewerNoncurrentVersions"`
		Others others `xml:",any"`
	} `xml:"NoncurrentVersionExpiration"`
	Uploads *struct {
		Days   int    `xml:"DaysAfterInitiation"`
		Others others `xml:",any"`
	} `xml:"AbortIncompleteMultipartUpload"`
	Others others `xml:",any"`
}

type lifecycleXML struct {
	XMLName xml.Name  `xml:"LifecycleConfiguration"`
	Rules   []ruleXML `xml:"Rule"`
}

func (l *lifecycleXML) rules() (rules []ringstate.Rule, err error) {
	if len(l.Rules) == 0 || len(l.Rules) > maxRules {
		return nil, errMalformedXML.saying("A lifecycle has 1 to %d rules.", maxRules)
	}
	for _, x := range l.Rules {
		rule := ringstate.Rule{ID: cmp.Or(x.ID, rand.Text()), Disabled: x.Status == "Disabled"}
		if x.Status != "Enabled" && !rule.Disabled {
			return nil, errMalformedXML.saying("A rule's Status is Enabled or Disabled.")
		}
		if len(rule.ID) > maxRuleID || slices.ContainsFunc(rules, func(other ringstate.Rule) bool { return other.ID == rule.ID }) {
			return nil, errInvalidArgument.saying("Each rule has an ID of its own, of at most %d bytes.", maxRuleID)
		}
		if err := cmp.Or(x.Others.refuse(), x.readFilter(&rule), x.readActions(&rule)); err != nil {
			return nil, err
		}
		rules = append(rules, rule)
	}
	return rules, nil
}

func (x *ruleXML) readFilter(rule *ringstate.Rule) (err error) {
	if (x.Prefix == nil) == (x.Filter == nil) {
		return errMalformedXML.saying("A rule has a Filter or a Prefix, which may be empty.")
	}
	if x.Prefix != nil {
		rule.Prefix, rule.BarePrefix = *x.Prefix, true
		return nil
	}
	f := x.Filter
	if f.And != nil {
		if f.Prefix != nil || len(f.Tags)+len(f.Others) > 0 || f.Larger != nil || f.Smaller != nil || f.And.And != nil {
			return errMalformedXML.saying("A filter with And has all its conditions in that.")
		}
		f = f.And
	}
	if f.Larger != nil && f.Smaller != nil && *f.Larger >= *f.Smaller {
		return errInvalidArgument.saying("ObjectSizeLessThan is more than ObjectSizeGreaterThan, or no object fits the rule.")
	}
	rule.Prefix, rule.Larger, rule.Smaller = *cmp.Or(f.Prefix, new("")), f.Larger, f.Smaller
	rule.Tags, err = checkTags(f.Tags, maxBucketTags)
	return cmp.Or(f.Others.refuse(), err)
}

func (x *ruleXML) readActions(rule *ringstate.Rule) error {
	var days []int
	var unknown others
	if e := x.Expiration; e != nil {
		switch unknown = e.Others; {
		case e.Days != nil && e.Date == nil && (e.Markers == nil || !*e.Markers):
			rule.Days, days = *e.Days, append(days, *e.Days)
		case e.Date != nil && e.Days == nil && (e.Markers == nil || !*e.Markers):
			if rule.Date = e.Date.Unix(); rule.Date <= 0 || rule.Date%secondsInDay != 0 || e.Date.Year() > lastYear {
				return errInvalidArgument.saying("A Date is at midnight UTC, from 1970 to %d.", lastYear)
			}
		case e.Markers != nil && e.Days == nil && e.Date == nil:
			rule.Markers = *e.Markers
		default:
			return errMalformedXML.saying("An Expiration has one of Days, Date and ExpiredObjectDeleteMarker.")
		}
	}
	if x.Old != nil {
		rule.OldDays, rule.OldKept, days = x.Old.Days, x.Old.Kept, append(days, x.Old.Days)
		unknown = append(unknown, x.Old.Others...)
	}
	if x.Uploads != nil {
		rule.UploadDays, days = x.Uploads.Days, append(days, x.Uploads.Days)
		unknown = append(unknown, x.Uploads.Others...)
	}
	switch {
	case x.Expiration == nil && x.Old == nil && x.Uploads == nil:
		return errInvalidRequest.saying("A rule needs an action.")
	case rule.OldKept < 0 || slices.ContainsFunc(days, func(n int) bool { return n < 1 || n > ringstate.MaxDays }):
		return errInvalidArgument.saying("A number of days is from 1 to %d, and one of versions is not negative.", ringstate.MaxDays)
	case (rule.Markers || x.Uploads != nil) && (len(rule.Tags) > 0 || rule.Larger != nil || rule.Smaller != nil):
		return errInvalidRequest.saying("A rule for delete markers or uploads filters by prefix alone.")
	}
	return unknown.refuse()
}

func (r *request) putLifecycle() error {
	if size := r.header(transitionHeader); size != "" && size != transitionDefault && size != "varies_by_storage_class" {
		return errInvalidArgument.saying("%s is %s or varies_by_storage_class.", transitionHeader, transitionDefault)
	}
	wanted, err := readXML[lifecycleXML](r, maxListBytes)
	if err != nil {
		return err
	}
	rules, err := wanted.rules()
	if err != nil {
		return err
	}
	r.set(transitionHeader, transitionDefault)
	return r.configure(ringstate.SetLifecycle, ringstate.Settings{Lifecycle: rules}, http.StatusOK)
}

func (r *request) getLifecycle() error {
	if len(r.bucket.Settings.Lifecycle) == 0 {
		return absent("NoSuchLifecycleConfiguration")
	}
	r.set(transitionHeader, transitionDefault)
	doc := newDocument("LifecycleConfiguration")
	for _, rule := range r.bucket.Settings.Lifecycle {
		status := "Enabled"
		if rule.Disabled {
			status = "Disabled"
		}
		doc.open("Rule").text("ID", rule.ID).filter(rule).text("Status", status)
		switch {
		case rule.Days > 0:
			doc.open("Expiration").positive("Days", rule.Days).close()
		case rule.Date != 0:
			doc.open("Expiration").time("Date", rule.Date*int64(time.Second)).close()
		case rule.Markers || rule.OldDays+rule.UploadDays == 0:
			doc.open("Expiration").flag("ExpiredObjectDeleteMarker", rule.Markers).close()
		}
		if rule.OldDays > 0 {
			doc.open("NoncurrentVersionExpiration").positive("NoncurrentDays", rule.OldDays).positive("NewerNoncurrentVersions", rule.OldKept).close()
		}
		if rule.UploadDays > 0 {
			doc.open("AbortIncompleteMultipartUpload").positive("DaysAfterInitiation", rule.UploadDays).close()
		}
		doc.close()
	}
	return r.reply(doc)
}

func (d *document) filter(rule ringstate.Rule) *document {
	if rule.BarePrefix {
		return d.text("Prefix", rule.Prefix)
	}
	conditions := (&document{}).optional("Prefix", rule.Prefix).tags(rule.Tags)
	count := min(len(rule.Prefix), 1) + len(rule.Tags)
	if rule.Larger != nil {
		conditions.number("ObjectSizeGreaterThan", *rule.Larger)
		count++
	}
	if rule.Smaller != nil {
		conditions.number("ObjectSizeLessThan", *rule.Smaller)
		count++
	}
	if d.open("Filter"); count == 0 {
		return d.text("Prefix", "").close()
	} else if count > 1 {
		d.open("And")
		defer d.close()
	}
	d.bytes = append(d.bytes, conditions.bytes...)
	return d.close()
}
