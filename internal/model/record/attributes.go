package record

import (
	"unicode/utf8"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

// Bounds on a revision's attributes.
const (
	MaxMetadataBytes = 4 << 10
	MaxTags          = 10
	MaxParts         = 10_000
	maxHeaderBytes   = 8 << 10
	maxTagBytes      = 4 * (MaxTagKey + MaxTagValue)
	// maxDigestBytes bounds an ETag, a checksum, and the names of both.
	maxDigestBytes = 64
)

// Attributes are what a writer says of an object.
type Attributes struct {
	// ETag is the MD5 of the data in hex, or for an object that was written in
	// parts a digest of those, a hyphen and their number.
	ETag     string            `cbor:"1,keyasint,omitempty"`
	Metadata map[string]string `cbor:"2,keyasint,omitempty"`
	// Headers are the HTTP headers that are served with it, such as Content-Type.
	Headers  map[string]string `cbor:"3,keyasint,omitempty"`
	Tags     []ringstate.Tag   `cbor:"4,keyasint,omitempty"`
	Checksum Checksum          `cbor:"5,keyasint,omitempty"`
	// Parts are those of the multipart upload with the ID Upload, in order.
	Parts  []Part `cbor:"6,keyasint,omitempty"`
	Upload string `cbor:"7,keyasint,omitempty"`
	// StorageClass, of level 2, is a label that S3's clients give. Empty is STANDARD.
	StorageClass string `cbor:"8,keyasint,omitempty"`
}

// Checksum is one of S3's, which a client chooses.
type Checksum struct {
	Algorithm string `cbor:"1,keyasint,omitempty"`
	Sum       []byte `cbor:"2,keyasint,omitempty"`
	// Composite says that it is of the parts' checksums, and not of the data.
	Composite bool `cbor:"3,keyasint,omitempty"`
}

// Part is one part of an object, with its checksum if the object has one.
type Part struct {
	_    struct{} `cbor:",toarray"`
	Size int64
	Sum  []byte
}

// Validate checks the attributes' bounds.
func (a Attributes) Validate() error {
	if err := checkTexts("metadata", a.Metadata, MaxMetadataBytes); err != nil {
		return err
	}
	if err := checkTexts("content type and other headers", a.Headers, maxHeaderBytes); err != nil {
		return err
	}
	longest := max(len(a.ETag), len(a.Upload), len(a.StorageClass), len(a.Checksum.Algorithm), len(a.Checksum.Sum))
	for _, part := range a.Parts {
		longest = max(longest, len(part.Sum))
	}
	if longest > maxDigestBytes || len(a.Parts) > MaxParts {
		return wire.Errorf(wire.Invalid, "an ETag or checksum has at most %d bytes, and an object %d parts", maxDigestBytes, MaxParts)
	}
	return CheckTags(a.Tags)
}

// CheckTags checks the bounds of a revision's tags.
func CheckTags(tags []ringstate.Tag) error {
	for i, tag := range tags {
		if i == MaxTags || len(tag.Key)+len(tag.Value) > maxTagBytes {
			return wire.Errorf(wire.Invalid, "an object has at most %d tags, of %d bytes each", MaxTags, maxTagBytes)
		}
	}
	return nil
}

func checkTexts(what string, texts map[string]string, limit int) error {
	size := 0
	for key, value := range texts {
		if key == "" || !utf8.ValidString(key) || !utf8.ValidString(value) {
			return wire.Errorf(wire.Invalid, "%s must be UTF-8, with no empty key", what)
		}
		size += len(key) + len(value)
	}
	if size > limit {
		return wire.Errorf(wire.Invalid, "an object's %s has at most %d bytes, and this has %d", what, limit, size)
	}
	return nil
}
