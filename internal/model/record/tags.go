package record

import (
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/ringstore/ringstore/internal/model/ringstate"
)

// MaxTagKey and MaxTagValue are S3's bounds on a tag, in characters.
const MaxTagKey, MaxTagValue = 128, 256

// TagFits reports whether a tag has a key, and is within those bounds.
func TagFits(tag ringstate.Tag) bool {
	return tag.Key != "" && utf8.RuneCountInString(tag.Key) <= MaxTagKey && utf8.RuneCountInString(tag.Value) <= MaxTagValue
}

// TagIsGraphic reports whether a tag is free of control characters.
func TagIsGraphic(tag ringstate.Tag) bool {
	return !strings.ContainsFunc(tag.Key+tag.Value, func(c rune) bool { return !unicode.IsGraphic(c) })
}
