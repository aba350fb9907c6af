package admin

import (
	"bytes"
	"strings"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

// setPolicy refuses a policy that was worked out from one which has since been replaced.
func setPolicy(d *ringstate.Draft, c *api.BucketPolicy) error {
	bucket, err := d.NamedBucket(c.Name)
	if err != nil {
		return err
	}
	if c.Replaces != nil && !bytes.Equal(wire.Encode(c.Replaces), wire.Encode(&bucket.Policy)) {
		return wire.Errorf(wire.Condition, "someone else has changed the policy of the bucket %q meanwhile: try again", c.Name)
	}
	return d.SetPolicy(c.Name, c.Policy)
}

// allow refuses to replace other rights than the sender saw.
func allow(d *ringstate.Draft, c *api.Allow) error {
	name, prefix, _ := strings.Cut(c.Bucket, "/")
	bucket, err := d.NamedBucket(name)
	if err != nil {
		return err
	}
	if key := d.Key(c.Key); key != nil && c.Replaces != nil {
		if held := key.RightsAt(bucket.ID, prefix); held != *c.Replaces && held != c.Rights {
			return wire.Errorf(wire.Condition, "someone else has changed the rights of %q in the bucket %q meanwhile: look at them again", key.Name, c.Bucket)
		}
	}
	return d.Allow(c.Key, c.Bucket, c.Rights)
}
