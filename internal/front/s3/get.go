package s3

import (
	"cmp"
	"fmt"
	"io"
	"math"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/ringstore/ringstore/internal/front/flow"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/seal"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

func (r *request) readOptions() (session.ReadOptions, error) {
	revision, err := r.versionAsked()
	return session.ReadOptions{Revision: revision, Deletions: true}, err
}

// checkLive turns a delete marker into its error.
func (r *request) checkLive(v *record.Version) error {
	if !v.Deleted {
		return nil
	}
	r.set("X-Amz-Delete-Marker", "true")
	if r.setVersion(v); r.query.Has("versionId") {
		r.set("Allow", remove)
		r.set("Last-Modified", httpTime(v.Modified))
		return errMethodNotAllowed.saying("The version is a delete marker.")
	}
	return errNoSuchKey
}

// stat describes the version that the request names, and names it in the reply.
func (r *request) stat() (*record.Version, error) {
	options, err := r.readOptions()
	if err != nil {
		return nil, err
	}
	v, err := r.session.Stat(r.ctx, r.at, options)
	if err != nil {
		return nil, err
	}
	r.setVersion(v)
	return v, r.checkLive(v)
}

// selection is the bytes that a read asks for. A part's number is from 1.
type selection struct {
	session.Span
	partial bool
	part    int
}

// prepareRead returns the version as it is to be shown, and the bytes that are asked for.
func (r *request) prepareRead(v *record.Version) (shown *record.Version, s selection, err error) {
	if err = r.checkLive(v); err == nil {
		shown, err = r.reveal(v)
	}
	if err == nil {
		s, err = r.selectFrom(shown)
	}
	return shown, s, err
}

func (r *request) selectFrom(v *record.Version) (selection, error) {
	if err := r.checkRead(v); err != nil {
		return selection{}, err
	}
	if r.query.Has("partNumber") {
		return r.selectPart(v)
	}
	if !r.rangeApplies(v) {
		return selection{Span: session.Span{To: v.Size}}, nil
	}
	span, partial := parseRange(strings.Join(r.in.Header["Range"], ","), v.Size)
	if partial && span.From >= v.Size {
		r.set("Content-Range", fmt.Sprintf("bytes */%d", v.Size))
		return selection{}, errInvalidRange
	}
	return selection{Span: span, partial: partial}, nil
}

// splitRange finds the two ends of a header's only range of bytes.
func splitRange(header string) (first, last string, ok bool) {
	unit, set, _ := strings.Cut(header, "=")
	if ranges := elements([]string{set}); strings.EqualFold(unit, "bytes") && len(ranges) == 1 {
		return strings.Cut(ranges[0], "-")
	}
	return "", "", false
}

// parseRange gives the whole object for a header that is malformed or has several ranges.
func parseRange(header string, size int64) (span session.Span, partial bool) {
	firstText, lastText, isRange := splitRange(header)
	if !isRange {
		return session.Span{To: size}, false
	}
	first, hasFirst := parseOffset(firstText)
	last, hasLast := parseOffset(lastText)
	switch {
	case firstText == "" && hasLast:
		// The end of an empty object is all of it, and no Content-Range can say that.
		return session.Span{From: max(0, size-last), To: size}, size > 0 || last == 0
	case hasFirst && lastText == "":
		return session.Span{From: first, To: size}, true
	case hasFirst && hasLast && first <= last:
		return session.Span{From: first, To: min(last, size-1) + 1}, true
	}
	return session.Span{To: size}, false
}

// parseOffset takes digits alone, and gives the greatest offset for too many.
func parseOffset(text string) (int64, bool) {
	if text == "" || strings.ContainsFunc(text, func(c rune) bool { return c < '0' || c > '9' }) {
		return 0, false
	}
	offset, err := strconv.ParseInt(text, 10, 64)
	if err != nil {
		return math.MaxInt64, true
	}
	return offset, true
}

func (r *request) partNumber() (int, error) {
	number, err := strconv.Atoi(r.query.Get("partNumber"))
	if err != nil || number < 1 || number > record.MaxParts {
		return 0, errInvalidArgument.saying("A part's number is from 1 to %d.", record.MaxParts)
	}
	return number, nil
}

func (r *request) selectPart(v *record.Version) (s selection, err error) {
	parts := v.Parts
	if len(parts) == 0 {
		parts = []record.Part{{Size: v.Size}}
	}
	switch s.part, err = r.partNumber(); {
	case err != nil:
		return s, err
	case r.has("Range"):
		return s, errInvalidRequest.saying("A read asks for a range or for a part, not for both.")
	case s.part > len(parts):
		return s, errInvalidPart.saying("The object has %d parts.", len(parts))
	}
	for _, part := range parts[:s.part] {
		s.From, s.To = s.To, s.To+part.Size
	}
	if s.partial = s.From < s.To; s.From < 0 || s.From > s.To || s.To > v.Size {
		return s, errInvalidPart.saying("The object's list of parts does not fit its size.")
	}
	return s, nil
}

// open begins the reply to a read.
func (r *request) open(v *record.Version, s selection) {
	r.describe(v)
	r.set("Content-Length", strconv.FormatInt(s.To-s.From, 10))
	inParts := s.part != 0 && len(v.Parts) > 0
	if inParts {
		r.set("X-Amz-Mp-Parts-Count", strconv.Itoa(len(v.Parts)))
	}
	if strings.EqualFold(r.header("X-Amz-Checksum-Mode"), "ENABLED") && !inParts && s.To-s.From == v.Size {
		r.setChecksum(v.Checksum, checksumText(&v.Attributes))
	} else if inParts {
		r.setChecksum(v.Checksum, encodeSum(v.Parts[s.part-1].Sum))
	}
	if !s.partial {
		r.begin(http.StatusOK)
		return
	}
	r.set("Content-Range", fmt.Sprintf("bytes %d-%d/%d", s.From, s.To-1, v.Size))
	r.begin(http.StatusPartialContent)
}

func (r *request) checkOverrides() error {
	for name := range r.query {
		if r.signed == nil && strings.HasPrefix(name, "response-") {
			return errInvalidRequest.saying("Only a signed request can override the headers of a reply.")
		}
	}
	return nil
}

func (r *request) getObject() error {
	options, err := r.readOptions()
	if err = cmp.Or(err, r.checkOverrides()); err != nil {
		return err
	}
	options.Unseal = func(v *record.Version) (*seal.DataKey, error) { return r.openSeal(customerPrefix, r.at, v.Seal) }
	var s selection
	var shown *record.Version
	return r.session.Get(r.ctx, r.at, options, func(v *record.Version) (_ session.Span, err error) {
		shown, s, err = r.prepareRead(v)
		return s.Span, err
	}, func(*record.Version, session.Span) (io.Writer, error) {
		r.open(shown, s)
		if s.To-s.From <= maxWholeReply {
			return wholeReply{r.turn}, nil
		}
		return r, nil
	})
}

// wholeReply takes a short body in one write.
type wholeReply struct{ turn *flow.Turn }

const maxWholeReply = 32 << 10

func (r wholeReply) Write(data []byte) (int, error) { return r.turn.WriteWhole(data) }

func (r *request) headObject() error {
	v, err := r.stat()
	if err = cmp.Or(r.checkOverrides(), err); err != nil {
		if v == nil && r.faultOf(err) == errNoSuchKey {
			r.set("X-Amz-Delete-Marker", "false")
		}
		return err
	}
	v, s, err := r.prepareRead(v)
	if err == nil {
		r.open(v, s)
	}
	return err
}

var attributeNames = []string{"ETag", "Checksum", "ObjectParts", "StorageClass", "ObjectSize"}

func (r *request) getAttributes() error {
	asked := elements(r.in.Header["X-Amz-Object-Attributes"])
	if len(asked) == 0 || slices.ContainsFunc(asked, func(name string) bool { return !slices.Contains(attributeNames, name) }) {
		return errInvalidArgument.saying("x-amz-object-attributes names some of %s.", strings.Join(attributeNames, ", "))
	}
	limit, badLimit := parseLimit("x-amz-max-parts", r.header("X-Amz-Max-Parts"), maxListed)
	after, badMarker := parseLimit("x-amz-part-number-marker", cmp.Or(r.header("X-Amz-Part-Number-Marker"), "0"), record.MaxParts)
	v, err := r.stat()
	if err = cmp.Or(badLimit, badMarker, err); err != nil {
		return err
	}
	if v, err = r.reveal(v); err != nil {
		return err
	}
	if err := r.checkRead(v); err != nil {
		return err
	}
	r.set("Last-Modified", httpTime(v.Modified))
	doc := newDocument("GetObjectAttributesResponse")
	for _, name := range attributeNames {
		switch {
		case !slices.Contains(asked, name):
		case name == "ETag":
			doc.text(name, v.ETag)
		case name == "Checksum" && v.Checksum.Algorithm != "":
			doc.open(name).checksum(&v.Attributes).close()
		case name == "ObjectParts" && len(v.Parts) > 0:
			doc.open(name).objectParts(v, min(after, len(v.Parts)), limit).close()
		case name == "StorageClass":
			doc.text(name, cmp.Or(v.StorageClass, standardClass))
		case name == "ObjectSize":
			doc.number(name, v.Size)
		}
	}
	return r.reply(doc)
}

func (d *document) objectParts(v *record.Version, after, limit int) *document {
	last := min(after+limit, len(v.Parts))
	d.number("PartsCount", int64(len(v.Parts))).number("PartNumberMarker", int64(after)).number("NextPartNumberMarker", int64(last))
	d.number("MaxParts", int64(limit)).flag("IsTruncated", last < len(v.Parts))
	for i, part := range v.Parts[after:last] {
		d.open("Part").number("PartNumber", int64(after+i+1)).number("Size", part.Size).optional("Checksum"+v.Checksum.Algorithm, encodeSum(part.Sum)).close()
	}
	return d
}
