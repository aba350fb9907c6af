package dashboard

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/units"
	"github.com/ringstore/ringstore/internal/base/wire"
)

// policyForm and settingsForm together have all that "bucket set" can change, apart from
// replication and notifications.
var (
	policyForm = slices.Concat(
		redundancyFields("", "", func(b *client.Bucket) *client.Redundancy { return &b.Policy.Redundancy }),
		form[client.Bucket]{
			fieldAt("record_pool", "Labels of the nodes for records", asWords, func(b *client.Bucket) *[]string { return &b.Policy.RecordPool }),
			fieldAt("class", "Class", asWord, func(b *client.Bucket) *string { return &b.Policy.Class }),
			fieldAt("hash", "Hash of chunks", asWord, func(b *client.Bucket) *string { return &b.Policy.Hash }),
			fieldAt("functions", "Hash functions", listOf(notation[int]{strconv.Itoa, parseCount}), func(b *client.Bucket) *[]int { return &b.Policy.Functions }),
			fieldAt("history", "Earlier revisions to keep", asCount, func(b *client.Bucket) *int { return &b.Policy.History }),
			fieldAt("history_age", "Keep earlier revisions for", asDuration, func(b *client.Bucket) *time.Duration { return &b.Policy.HistoryAge }),
			fieldAt("ttl", "Delete objects after", asDuration, func(b *client.Bucket) *time.Duration { return &b.Policy.TTL }),
			fieldAt("max_object_size", "Largest object", asSize, func(b *client.Bucket) *int64 { return &b.Policy.MaxObjectSize }),
			fieldAt("quota", "Quota", asSize, func(b *client.Bucket) *int64 { return &b.Policy.Quota }),
			fieldAt("cold_after", "Data is cold after", asDuration, func(b *client.Bucket) *time.Duration { return &b.Policy.ColdAfter }),
		},
		redundancyFields("cold_", " for cold data", func(b *client.Bucket) *client.Redundancy { return &b.Policy.Cold }))

	settingsForm = form[client.Bucket]{
		fieldAt("versioning", "Versioning", asWord, func(b *client.Bucket) *string { return &b.Versioning }),
		fieldAt("object_lock", "Object lock", asSwitch, func(b *client.Bucket) *bool { return &b.ObjectLock }),
		fieldAt("retention_mode", "Lock new revisions", asWord, func(b *client.Bucket) *string { return &b.Retention.Mode }),
		fieldAt("retention_days", "Days to lock them for", asCount, func(b *client.Bucket) *int { return &b.Retention.Days }),
		fieldAt("max_retention", "Longest lock", asDuration, func(b *client.Bucket) *time.Duration { return &b.MaxRetention }),
		fieldAt("public_read", "Anyone may list and read", asSwitch, func(b *client.Bucket) *bool { return &b.PublicRead }),
		fieldAt("public_prefixes", "Public prefixes", asPrefixes, func(b *client.Bucket) *[]string { return &b.PublicPrefixes }),
		fieldAt("encryption", "Encryption key", asWord, func(b *client.Bucket) *string { return &b.Encryption }),
		fieldAt("filesystem", "File system", asSwitch, func(b *client.Bucket) *bool { return &b.Filesystem }),
		fieldAt("trash", "Keep deleted files for", asDuration, func(b *client.Bucket) *time.Duration { return &b.Trash }),
	}

	bucketForm = slices.Concat(policyForm, settingsForm)
)

// asPrefixes has a line for each, since a prefix may have commas. A star alone is every name.
var asPrefixes = notation[[]string]{func(prefixes []string) (text string) {
	for _, prefix := range prefixes {
		text += prefix + "*\n"
	}
	return strings.TrimSuffix(text, "\n")
}, func(text string) (prefixes []string, _ error) {
	for line := range strings.Lines(text) {
		if line = strings.TrimSpace(line); line != "" {
			prefixes = append(prefixes, strings.TrimSuffix(line, "*"))
		}
	}
	return prefixes, nil
}}

// A new code drops the old threshold, which was chosen for the old code.
func redundancyFields(prefix, suffix string, at func(*client.Bucket) *client.Redundancy) form[client.Bucket] {
	return form[client.Bucket]{
		{prefix + "redundancy", "Redundancy" + suffix, func(b *client.Bucket) string {
			if r := at(b); r.DataShards > 0 {
				return fmt.Sprintf("%d+%d", r.DataShards, r.ParityShards)
			}
			return asCount.format(at(b).Clones)
		}, func(b *client.Bucket, text string) (err error) {
			r := client.Redundancy{Pool: at(b).Pool}
			if strings.Contains(text, "+") {
				r.DataShards, r.ParityShards, err = units.ParseCode(text)
			} else if r.Clones, err = asCount.parse(text); err != nil || r.Clones == 0 && strings.TrimSpace(text) != "" {
				err = errors.New("write a number of clones, such as 3, or an erasure code, such as 4+2")
			}
			*at(b) = r
			return err
		}},
		fieldAt(prefix+"write_threshold", "Write threshold"+suffix, asCount, func(b *client.Bucket) *int { return &at(b).WriteThreshold }),
		fieldAt(prefix+"pool", "Labels of the nodes"+suffix, asWords, func(b *client.Bucket) *[]string { return &at(b).Pool }),
	}
}

// editBucket returns the settings that the edits change, which is nil for none.
func editBucket(b *client.Bucket, changes edits) (*client.Settings, error) {
	was := *b
	if err := bucketForm.apply(b, changes); err != nil {
		return nil, err
	}
	if b.Policy.ColdAfter == 0 && was.Policy.ColdAfter != 0 {
		b.Policy.Cold = client.Redundancy{}
	}
	if b.Retention.Mode == "" && was.Retention.Mode != "" {
		b.Retention.Days = 0
	}
	switch {
	case was.ObjectLock && !b.ObjectLock:
		return nil, wire.Errorf(wire.Invalid, "object lock cannot be turned off")
	case was.Filesystem && !b.Filesystem:
		return nil, wire.Errorf(wire.Invalid, "a file system cannot become another kind of bucket")
	case b.Versioning != was.Versioning && b.Versioning != "enabled" && b.Versioning != "suspended":
		return nil, wire.Errorf(wire.Invalid, "versioning can be enabled or suspended")
	}
	s := client.Settings{
		ObjectLock: b.ObjectLock && !was.ObjectLock, Filesystem: b.Filesystem && !was.Filesystem,
		Retention: ifChanged(was.Retention, b.Retention), MaxRetention: ifChanged(was.MaxRetention, b.MaxRetention),
		PublicRead: ifChanged(was.PublicRead, b.PublicRead), Encryption: ifChanged(was.Encryption, b.Encryption), Trash: ifChanged(was.Trash, b.Trash),
	}
	if b.Versioning != was.Versioning {
		s.Versioning = new(b.Versioning == "enabled")
	}
	if !slices.Equal(b.PublicPrefixes, was.PublicPrefixes) {
		s.PublicPrefixes = &b.PublicPrefixes
	}
	return ifChanged(client.Settings{}, s), nil
}

func ifChanged[Value comparable](was, is Value) *Value {
	if was == is {
		return nil
	}
	return &is
}

// bucketSettings is a bucket, with the texts of its form.
type bucketSettings struct {
	client.Bucket
	Fields map[string]string `json:"fields"`
}

func getSettings(c *call) (bucketSettings, error) {
	b, err := getBucket(c)
	return bucketSettings{b, bucketForm.show(&b)}, err
}

func createWithSettings(c *call) (_ client.Change, err error) {
	changes, err := decode[edits](c.body)
	if err != nil {
		return client.Change{}, err
	}
	var b client.Bucket
	options := c.changeOptions()
	if options.Settings, err = editBucket(&b, changes); err != nil {
		return client.Change{}, err
	}
	if err := b.Policy.Validate(); err != nil {
		return client.Change{}, err
	}
	return c.client.CreateBucket(c.ctx, c.query.Get("bucket"), b.Policy, options)
}

// editSettings makes all of its changes, or none.
func editSettings(c *call) (client.Change, error) {
	changes, err := decode[edits](c.body)
	if err != nil {
		return client.Change{}, err
	}
	if err := c.checkSameBucket(); err != nil {
		return client.Change{}, err
	}
	present, err := getBucket(c)
	if err != nil {
		return client.Change{}, err
	}
	options := c.changeOptions()
	if slices.ContainsFunc(slices.Collect(maps.Keys(changes)), policyForm.has) {
		return c.client.EditPolicy(c.ctx, present.Name, func(policy *client.Policy) (err error) {
			b := present
			b.Policy = *policy
			if options.Settings, err = editBucket(&b, changes); err != nil {
				return err
			}
			*policy = b.Policy
			return policy.Validate()
		}, options)
	}
	settings, err := editBucket(&present, changes)
	if err == nil && settings != nil {
		err = c.client.Configure(c.ctx, present.Name, *settings, options)
	}
	return client.Change{Moves: []client.Move{}}, err
}
