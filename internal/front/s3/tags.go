package s3

import (
	"cmp"
	"encoding/xml"
	"net/http"
	"slices"
	"strings"

	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/policy"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

const maxBucketTags = 50

type tagXML struct{ Key, Value string }

type taggingXML struct {
	XMLName xml.Name `xml:"Tagging"`
	Tags    []tagXML `xml:"TagSet>Tag"`
}

// checkTags returns the tags in order of key.
func checkTags(given []tagXML, most int) (tags []ringstate.Tag, err error) {
	if len(given) > most {
		return nil, errInvalidTag.saying("There can be at most %d tags.", most)
	}
	for _, sent := range given {
		tag := ringstate.Tag{Key: sent.Key, Value: sent.Value}
		switch {
		case !record.TagFits(tag):
			return nil, errInvalidTag.saying("A tag's key has 1 to %d characters, and its value at most %d.", record.MaxTagKey, record.MaxTagValue)
		case !record.TagIsGraphic(tag):
			return nil, errInvalidTag.saying("A tag has no control characters.")
		case slices.ContainsFunc(tags, func(other ringstate.Tag) bool { return other.Key == tag.Key }):
			return nil, errInvalidTag.saying("Two tags have the key %q.", tag.Key)
		}
		tags = append(tags, tag)
	}
	slices.SortFunc(tags, func(a, b ringstate.Tag) int { return strings.Compare(a.Key, b.Key) })
	return tags, nil
}

// parseTags reads the header x-amz-tagging.
func parseTags(header string) ([]ringstate.Tag, error) {
	pairs, err := parseQuery(header)
	if err != nil {
		return nil, errInvalidArgument.saying("x-amz-tagging is written like a query, in UTF-8.")
	}
	var tags []tagXML
	for key, values := range pairs {
		for _, value := range values {
			tags = append(tags, tagXML{key, value})
		}
	}
	return checkTags(tags, record.MaxTags)
}

func (r *request) readTags(most int) ([]ringstate.Tag, error) {
	wanted, err := readXML[taggingXML](r, maxSettingsBytes)
	if err != nil {
		return nil, err
	}
	return checkTags(wanted.Tags, most)
}

func (d *document) tags(tags []ringstate.Tag) *document {
	for _, tag := range tags {
		d.open("Tag").text("Key", tag.Key).text("Value", tag.Value).close()
	}
	return d
}

func (r *request) getBucketTags() error {
	if len(r.bucket.Settings.Tags) == 0 {
		return absent("NoSuchTagSet")
	}
	return r.reply(newDocument("Tagging").open("TagSet").tags(r.bucket.Settings.Tags))
}

func (r *request) putBucketTags() error {
	tags, err := r.readTags(maxBucketTags)
	if err != nil {
		return err
	}
	return r.configure(ringstate.SetTags, ringstate.Settings{Tags: tags}, http.StatusNoContent)
}

func (r *request) getObjectTags() error {
	v, err := r.stat()
	if err != nil {
		return err
	}
	return r.reply(newDocument("Tagging").open("TagSet").tags(v.Tags))
}

func (r *request) putObjectTags() error {
	tags, err := r.readTags(record.MaxTags)
	if err != nil {
		return err
	}
	return r.setTags(tags, http.StatusOK)
}

func (r *request) deleteObjectTags() error { return r.setTags(nil, http.StatusNoContent) }

func (r *request) setTags(tags []ringstate.Tag, status int) error {
	// No tags must travel as an empty list, since null means that they stay.
	tags = append([]ringstate.Tag{}, tags...)
	return r.amend(api.Amend{Amendment: record.Amendment{Tags: &tags}}, status)
}

// amend amends the version that the query names, unless the amendment has one.
func (r *request) amend(amend api.Amend, status int) error {
	revision, err := r.versionAsked()
	if err != nil {
		return err
	}
	actions := []policy.Action{r.action()}
	if amend.Revision = cmp.Or(amend.Revision, revision); amend.Bypass {
		actions = append(actions, policy.BypassGovernanceRetention)
	}
	if err := r.ask(slices.Concat(r.facts(), r.aclFacts()).Amendment(amend.Amendment, r.now).Asks(r.at, actions...)...); err != nil {
		return err
	}
	condition, err := r.amendmentCondition(amend.Revision)
	if err != nil {
		return err
	}
	v, err := r.session.Amend(r.ctx, r.at, amend, condition)
	if err != nil {
		return orNoLocking(err)
	}
	r.setVersion(v)
	return r.empty(status)
}
