package dashboard

import (
	"crypto/sha256"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"path"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

const (
	// ticketLife is short, since a ticket is in a URL. A player that needs longer asks for another.
	ticketLife = 10 * time.Minute
	// contentPolicy lets nothing in a preview run or load, even where it is opened as a page.
	contentPolicy = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'self'; sandbox"
	plainText     = "text/plain; charset=utf-8"
)

// shownTypes are the only types that the dashboard serves an object as, by extension.
var shownTypes = map[string]string{
	".png": "image/png", ".jpg": "image/jpeg", ".jpeg": "image/jpeg", ".gif": "image/gif", ".webp": "image/webp", ".avif": "image/avif",
	".bmp": "image/bmp", ".ico": "image/x-icon", ".svg": "image/svg+xml", ".pdf": "application/pdf",
	".mp4": "video/mp4", ".m4v": "video/mp4", ".mov": "video/quicktime", ".webm": "video/webm", ".mkv": "video/x-matroska", ".ogv": "video/ogg",
	".mp3": "audio/mpeg", ".m4a": "audio/mp4", ".ogg": "audio/ogg", ".opus": "audio/ogg", ".flac": "audio/flac", ".wav": "audio/wav",
}

// shownType goes by the stored type, and then by the name. All else, HTML too, is plain text.
func shownType(name string, v *record.Version) string {
	stored, _, _ := strings.Cut(strings.ToLower(v.Headers["Content-Type"]), ";")
	for _, kind := range shownTypes {
		if kind == strings.TrimSpace(stored) {
			return kind
		}
	}
	if kind, known := shownTypes[strings.ToLower(path.Ext(name))]; known {
		return kind
	}
	return plainText
}

// digestOf is the same for two lists only if they are equal.
func digestOf(texts ...string) string {
	return fmt.Sprintf("%x", sha256.Sum256(fmt.Appendf(nil, "%q", texts)))
}

// forPreview is the purpose of a ticket: a token that reads one revision of one object. An image
// or a player can send no header, and so it is the only token that is ever in a URL.
func forPreview(at api.Address, revision string) purpose {
	return purpose("preview1-" + digestOf(at.Bucket, at.Name, revision))
}

type preview struct {
	Type string `json:"type"`
	URL  string `json:"url"`
}

func (s *Server) offerPreview(c *call) (preview, error) {
	at := c.address()
	v, err := c.session.Stat(c.ctx, at, session.ReadOptions{})
	if err != nil {
		return preview{}, err
	}
	revision := client.Revision(v.Revision).String()
	if c.query.Has("revision") && c.query.Get("revision") != revision {
		return preview{}, errReplacedMeanwhile
	}
	ticket := signToken(forPreview(at, revision), c.key.ID, c.secret, s.options.Now().Add(ticketLife))
	query := url.Values{"bucket": {at.Bucket}, "name": {at.Name}, "revision": {revision}, "ticket": {ticket}}
	return preview{Type: shownType(at.Name, v), URL: apiRoot + "content?" + query.Encode()}, nil
}

var errReplacedMeanwhile = wire.Errorf(wire.Condition, "this object has been replaced meanwhile: open it again")

// serveContent sends what a ticket is for, under the ticket's key, while that revision is the present one.
func (s *Server) serveContent(w http.ResponseWriter, r *http.Request) {
	s.stream(w, r, func(out *outflow) error {
		query := r.URL.Query()
		at := api.Address{Bucket: query.Get("bucket"), Name: query.Get("name")}
		key, _, err := s.verify(r.Context(), forPreview(at, query.Get("revision")), query.Get("ticket"))
		if err != nil {
			return err
		} else if !utf8.ValidString(at.Name) {
			return errBadToken // a key's holder can sign a ticket, also for the ring's own objects
		} else if err := out.Enter(); err != nil {
			return err
		}
		partial := false
		return s.sessionOf(r, key, out.Turn).Get(r.Context(), at, session.ReadOptions{}, func(v *record.Version) (span session.Span, err error) {
			if client.Revision(v.Revision).String() != query.Get("revision") {
				return span, errReplacedMeanwhile
			}
			span, partial = rangeOf(r.Header.Get("Range"), v.Size)
			return span, nil
		}, func(v *record.Version, span session.Span) (io.Writer, error) {
			header := w.Header()
			header.Set("Content-Security-Policy", contentPolicy)
			header.Set("Content-Type", shownType(at.Name, v))
			header.Set("Content-Disposition", disposition("inline", at.Name))
			header.Set("Content-Length", strconv.FormatInt(span.To-span.From, 10))
			header.Set("Referrer-Policy", "no-referrer")
			if header.Set("Accept-Ranges", "bytes"); partial {
				header.Set("Content-Range", fmt.Sprintf("bytes %d-%d/%d", span.From, span.To-1, v.Size))
				w.WriteHeader(http.StatusPartialContent)
			}
			out.begun = true
			return out, nil
		})
	})
}

// rangeOf reads the two forms that players send, bytes=FIRST- and bytes=FIRST-LAST. A server may
// pass over a Range header, so any other gives the whole object.
func rangeOf(header string, size int64) (span session.Span, partial bool) {
	set, inBytes := strings.CutPrefix(header, "bytes=")
	firstText, lastText, isRange := strings.Cut(set, "-")
	first, badFirst := strconv.ParseInt(firstText, 10, 64)
	last, badLast := strconv.ParseInt(lastText, 10, 64)
	if lastText == "" {
		last, badLast = size-1, nil
	}
	if !inBytes || !isRange || badFirst != nil || badLast != nil || first > last || first >= size {
		return session.Span{To: size}, false
	}
	return session.Span{From: first, To: min(last, size-1) + 1}, true
}
