package table

import (
	"testing"

	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/tools/golden"
)

func TestReleasedFormats(t *testing.T) {
	s := golden.Open(t)
	golden.Sealed[Definition](s, "definition", format)
	golden.Sealed[header](s, "header of a node", format)
	golden.Constants(s, "keys of a node", headerKey, itemKey)
	definition, err := definitionAddress(api.Address{Bucket: "leaves", Name: "table"})
	if err != nil {
		t.Fatal(err)
	}
	d := Definition{ID: 0xabc, Leaves: "leaves", Upper: "upper"}
	root, leaf := d.address(1, rootID), d.address(0, 0xdef)
	golden.Constants(s, "names", definition.Name, root.Bucket, root.Name, leaf.Bucket, leaf.Name)
}
