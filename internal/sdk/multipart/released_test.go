package multipart

import (
	"testing"

	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/tools/golden"
)

func TestReleasedFormats(t *testing.T) {
	s := golden.Open(t)
	golden.Sealed[Plan](s, "plan", format)
	u := Upload{Address: api.Address{Bucket: "bucket", Name: "folder/größe"}, ID: "0123456789abcdef0123456789abcdef"}
	golden.Constants(s, "names", u.under(uploadPrefix).Name, u.PartAddress(42).Name)
}
