package s3

import (
	"bytes"
	"encoding/xml"
	"errors"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

// readXML reads and checks the body, and parses it into a T.
func readXML[T any](r *request, limit int64) (*T, error) {
	data, err := r.readAll(limit)
	if err != nil {
		return nil, err
	}
	return parseXML[T](data)
}

var attribute = regexp.MustCompile(`=\s*["']`)

// repeatable are the elements that make lists. Of two others with one name, package xml
// would keep the last.
var repeatable = []string{
	"AllowedHeader", "AllowedMethod", "AllowedOrigin", "CORSRule", "ExposeHeader", "Grant",
	"NoncurrentVersionTransition", "Object", "Part", "Rule", "Tag", "Transition",
	"CloudFunctionConfiguration", "Event", "FilterRule", "QueueConfiguration", "RoutingRule", "TopicConfiguration",
}

// parseXML bounds the document's shape before anything is built from it.
func parseXML[T any](data []byte) (*T, error) {
	// The decoder builds all of an element's attributes at once.
	if len(attribute.FindAllIndex(data, maxXMLAttributes)) == maxXMLAttributes {
		return nil, errMalformedXML
	}
	data = disguise(data)
	if err := checkShape(xml.NewDecoder(bytes.NewReader(data))); err != nil {
		return nil, err
	}
	parsed := new(T)
	if xml.NewTokenDecoder(revealer{xml.NewDecoder(bytes.NewReader(data))}).Decode(parsed) != nil {
		return nil, errMalformedXML
	}
	return parsed, nil
}

func checkShape(scanner *xml.Decoder) error {
	// siblings has the names that were met at each depth, within the elements that are open.
	var siblings [maxXMLDepth + 1]map[string]bool
	for depth, count, roots := 0, 0, 0; ; {
		token, err := scanner.RawToken()
		if errors.Is(err, io.EOF) {
			return nil
		}
		switch token := token.(type) {
		case xml.StartElement:
			name := token.Name.Local
			if siblings[depth][name] && !slices.Contains(repeatable, name) {
				return errMalformedXML.saying("%.64s is given twice.", name)
			}
			if siblings[depth] == nil {
				siblings[depth] = map[string]bool{}
			}
			siblings[depth][name] = true
			if depth, count = depth+1, count+1; depth == 1 {
				roots++
			}
		case xml.EndElement:
			siblings[depth] = nil
			depth--
		case xml.Directive:
			return errMalformedXML
		}
		if err != nil || depth < 0 || depth > maxXMLDepth || count > maxXMLElements || roots > 1 {
			return errMalformedXML
		}
	}
}

// A key may have characters that XML 1.0 lacks, and package xml refuses. A listing shows
// them, so a request must be able to name them. They pass through the decoder as mask and
// their place in masked, as one digit of base 36.
const mask = 0x7F

var masked = []rune("\x00\x01\x02\x03\x04\x05\x06\x07\x08\x0b\x0c\x0e\x0f\x10\x11\x12\x13\x14\x15\x16\x17\x18\x19\x1a\x1b\x1c\x1d\x1e\x1f\x7f\ufffe\uffff")

// disguise masks those characters, whether they are written as they are or as references.
func disguise(data []byte) []byte {
	out, inCDATA := make([]byte, 0, len(data)), false
	for len(data) > 0 {
		c, size := utf8.DecodeRune(data)
		switch {
		case c == '<' && bytes.HasPrefix(data, []byte("<![CDATA[")):
			inCDATA = true
		case c == ']' && bytes.HasPrefix(data, []byte("]]>")):
			inCDATA = false
		case c == '&' && !inCDATA:
			c, size = reference(data)
		}
		place := -1
		if c < ' ' || c >= mask {
			place = slices.Index(masked, c)
		}
		if place >= 0 {
			out = strconv.AppendInt(append(out, mask), int64(place), 36)
		} else {
			out = append(out, data[:size]...)
		}
		data = data[size:]
	}
	return out
}

// reference reads the numeric reference with which the data begins, or else its ampersand.
func reference(data []byte) (c rune, size int) {
	const longest = len("&#x0010FFFF;")
	text, _, ended := bytes.Cut(data[:min(len(data), longest)], []byte(";"))
	digits, numeric := strings.CutPrefix(string(text), "&#")
	base := 10
	if rest, isHex := strings.CutPrefix(digits, "x"); isHex {
		digits, base = rest, 16
	}
	if code, err := strconv.ParseUint(digits, base, 21); ended && numeric && err == nil {
		return rune(code), len(text) + 1
	}
	return '&', 1
}

// revealer undoes disguise.
type revealer struct{ source *xml.Decoder }

func (r revealer) Token() (xml.Token, error) {
	token, err := r.source.RawToken()
	text, isText := token.(xml.CharData)
	if !isText || bytes.IndexByte(text, mask) < 0 {
		return token, err
	}
	var plain xml.CharData
	for at := 0; at < len(text); at++ {
		if text[at] != mask {
			plain = append(plain, text[at])
			continue
		}
		at++
		place, err := strconv.ParseUint(string(text[at:min(at+1, len(text))]), 36, 8)
		if err != nil || int(place) >= len(masked) {
			return nil, errMalformedXML
		}
		plain = utf8.AppendRune(plain, masked[place])
	}
	return plain, err
}

// others collects the elements that a schema does not name.
type others []struct{ XMLName xml.Name }

// refuse keeps a rule from being taken for less than it says.
func (o others) refuse() error {
	if len(o) == 0 {
		return nil
	}
	return errNotImplemented.saying("Ringstore does not implement %.64s.", o[0].XMLName.Local)
}
