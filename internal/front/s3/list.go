package s3

import (
	"cmp"
	"encoding/base64"
	"slices"
	"strconv"
	"strings"

	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

// maxListed bounds a page of any listing, and a batch.
const maxListed = api.MaxListed

// parseLimit gives the most for no text, or for more.
func parseLimit(name, text string, most int) (int, error) {
	if text == "" {
		return most, nil
	}
	limit, err := strconv.ParseUint(text, 10, 31)
	if err != nil {
		return 0, errInvalidArgument.saying("%s is a number from 0 to 2147483647.", name)
	}
	return min(int(limit), most), nil
}

func (r *request) limit(name string, most int) (int, error) {
	return parseLimit(name, r.query.Get(name), most)
}

// listing is what the three listings of a bucket share.
type listing struct {
	*request
	*document
	prefix, delimiter string
	limit             int
	encoded           bool
	// Most entries have the owner of the one before.
	lastOwner    person
	lastOwnerKey string
}

func (r *request) listing(root, limitName string) (l *listing, err error) {
	l = &listing{request: r, document: newDocument(root), prefix: r.query.Get("prefix"), delimiter: r.query.Get("delimiter")}
	if l.encoded = r.query.Has("encoding-type"); l.encoded && r.query.Get("encoding-type") != "url" {
		return nil, errInvalidArgument.saying("The only encoding-type is url.")
	}
	if l.limit, err = r.limit(limitName, maxListed); err != nil {
		return nil, err
	}
	if l.optional("EncodingType", r.query.Get("encoding-type")); l.delimiter != "" {
		l.key("Delimiter", l.delimiter)
	}
	return l, nil
}

// key writes a key, or part of one.
func (l *listing) key(element, text string) {
	if l.encoded {
		text = escape(text, "/")
	}
	l.text(element, text)
}

func (l *listing) commonPrefixes(prefixes []string) {
	for _, prefix := range prefixes {
		l.document.open("CommonPrefixes")
		l.key("Prefix", prefix)
		l.close()
	}
}

// folded is the common prefix that stands for a name, if one does.
func (l *listing) folded(name string) (string, bool) {
	rest, within := strings.CutPrefix(name, l.prefix)
	at := strings.Index(rest, l.delimiter)
	if !within || l.delimiter == "" || at < 0 {
		return "", false
	}
	return name[:len(l.prefix)+at+len(l.delimiter)], true
}

// after is the least name whose entry sorts after the marker.
func (l *listing) after(marker string) string {
	if prefix, is := l.folded(marker); is {
		return prefix + record.Hidden
	}
	if marker == "" {
		return ""
	}
	return marker[:min(len(marker), record.MaxNameBytes)] + "\x00"
}

// page is empty only at the end, since a marker can only be an entry's.
func (l *listing) page(start string, deleted bool) (page *api.Listing, err error) {
	page = &api.Listing{Next: start}
	for more := l.limit > 0 && len(l.prefix) <= record.MaxNameBytes; more; more = len(page.Entries) == 0 && page.Next != "" {
		page, err = l.session.List(l.ctx, api.List{Address: api.Address{Bucket: l.at.Bucket, Name: l.prefix}, Start: page.Next, Delimiter: l.delimiter, Limit: l.limit, Deleted: deleted})
		if err != nil {
			return nil, err
		}
	}
	if len(page.Entries) == 0 {
		page.Next = ""
	}
	return page, nil
}

func (r *request) listObjects() error {
	l, err := r.listing("ListBucketResult", "max-keys")
	if err != nil {
		return err
	}
	second, token := r.query.Get("list-type") == "2", r.query.Get("continuation-token")
	start := l.after(r.query.Get("marker"))
	if second {
		decoded, err := base64.RawURLEncoding.DecodeString(token)
		if err != nil {
			return errInvalidArgument.saying("The continuation token is not one that a listing gave.")
		}
		start = cmp.Or(string(decoded), l.after(r.query.Get("start-after")))
	}
	page, err := l.page(start, false)
	if err != nil {
		return err
	}
	l.bytes = slices.Grow(l.bytes, 256*len(page.Entries))
	l.text("Name", r.at.Bucket).number("MaxKeys", int64(l.limit)).flag("IsTruncated", page.Next != "")
	if second {
		l.pagingV2(page)
	} else {
		l.pagingV1(page)
	}
	withOwner := !second || r.query.Get("fetch-owner") == "true"
	var prefixes []string
	for i := range page.Entries {
		entry := &page.Entries[i]
		if entry.Prefix {
			prefixes = append(prefixes, entry.Name)
			continue
		}
		l.document.open("Contents")
		l.key("Key", entry.Name)
		if l.summary(&entry.Summary); withOwner {
			l.document.person("Owner", l.owner(entry.Summary.Owner))
		}
		l.close()
	}
	l.commonPrefixes(prefixes)
	return r.reply(l.document)
}

func (d *document) summary(s *record.Summary) *document {
	d.modified(s.Modified).open("ETag").content(`"`).content(s.ETag).content(`"`).close().number("Size", s.Size)
	if d.text("StorageClass", cmp.Or(s.StorageClass, standardClass)); s.Checksum != "" {
		d.text("ChecksumAlgorithm", s.Checksum).text("ChecksumType", checksumType(record.Checksum{Composite: s.Composite}))
	}
	return d
}

// owner is that of a revision whose ACL names the key, or none.
func (l *listing) owner(keyID string) person {
	if keyID == "" || l.bucket.Settings.Ownership == ringstate.OwnerEnforced {
		keyID = l.bucket.Owner
	}
	if l.lastOwner.id == "" || keyID != l.lastOwnerKey {
		l.lastOwner, l.lastOwnerKey = l.request.person(keyID), keyID
	}
	return l.lastOwner
}

func (l *listing) pagingV1(page *api.Listing) {
	prefix := l.prefix
	if l.encoded {
		// boto3 does not decode this one. White space reads the same either way.
		prefix = escape(prefix, "/\n\t ")
	}
	l.text("Prefix", prefix)
	if l.key("Marker", l.query.Get("marker")); page.Next != "" {
		l.key("NextMarker", page.Entries[len(page.Entries)-1].Name)
	}
}

func (l *listing) pagingV2(page *api.Listing) {
	l.key("Prefix", l.prefix)
	l.number("KeyCount", int64(len(page.Entries))).optional("NextContinuationToken", base64.RawURLEncoding.EncodeToString([]byte(page.Next)))
	if l.query.Has("continuation-token") {
		l.text("ContinuationToken", l.query.Get("continuation-token"))
	}
	if l.query.Has("start-after") {
		l.key("StartAfter", l.query.Get("start-after"))
	}
}
