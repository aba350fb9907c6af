package main

import (
	"fmt"
	"strings"

	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/tools/folder"
)

// address is BUCKET/KEY. All that follows the first slash is the key, as it is.
type address struct{ bucket, name string }

// parse reads BUCKET/KEY, or if a prefix will do also BUCKET alone.
func (at *address) parse(text string, prefix bool) error {
	at.bucket, at.name, _ = strings.Cut(text, "/")
	switch {
	case at.bucket == "":
		return fmt.Errorf("%q names no bucket: write BUCKET/KEY", text)
	case at.name == "" && prefix:
		return nil
	case at.name == "":
		return fmt.Errorf("%q names no object: write BUCKET/KEY", text)
	}
	return record.CheckName(at.name)
}

func (at address) folder() folder.Folder { return folder.Under(at.bucket, at.name) }

// String is safe to print.
func (at address) String() string { return displayName(at.bucket + "/" + at.name) }
