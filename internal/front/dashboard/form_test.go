package dashboard

import (
	"testing"

	"github.com/ringstore/ringstore/client"
)

// Whatever a field takes, it shows as a text that it takes for the same value.
func FuzzBucketForm(f *testing.F) {
	for _, text := range []string{"", "0", "3", " 2 + 1 ", "1.5 TB", "1234567", "30 days", "a=b,, c=d", "on", "a/*\r\n*\n**", "-1"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		for _, field := range bucketForm {
			var first, second client.Bucket
			if field.set(&first, text) != nil {
				continue
			}
			shown := field.show(&first)
			if err := field.set(&second, shown); err != nil || field.show(&second) != shown || first.Policy.Quota != second.Policy.Quota {
				t.Errorf("%s shows %q as %q, and that as %q, %v", field.name, text, shown, field.show(&second), err)
			}
		}
	})
}
