package ringstate

import (
	"testing"

	"github.com/ringstore/ringstore/internal/tools/golden"
)

func TestReleasedFormats(t *testing.T) {
	s := golden.Open(t)
	golden.Constants(s, "rights", Read, Write, Admin)
	golden.Constants(s, "stages", Serving, Parked, Leaving, Removed)
	golden.Constants(s, "phases", Stable, Copying, Joint)
	golden.Constants(s, "versioning", Enabled, Suspended)
	golden.Constants(s, "lock modes", Governance, Compliance)
	golden.Constants(s, "aspects", SetVersioning, SetPublicRead, SetLocking, SetLifecycle, SetTags, SetCORS)
	id := BucketID(7).ObjectID("name")
	s.Same("object ID", id[:])
}
