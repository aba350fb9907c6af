package dashboard

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/ringstore/ringstore/internal/base/units"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/sdk/remote"
)

type presigned struct {
	URL     string    `json:"url"`
	Expires time.Time `json:"expires"`
}

// presign makes a link of S3 with which anyone can fetch an object, at the query's origin and for its seconds.
func (s *Server) presign(c *call) (presigned, error) {
	at := c.address()
	seconds, err := c.number("seconds", 0, int64(remote.MaxLinkLife/time.Second))
	if err != nil {
		return presigned{}, err
	}
	life := time.Duration(seconds) * time.Second
	origin, err := url.Parse(strings.TrimRight(strings.TrimSpace(c.query.Get("origin")), "/"))
	switch most := s.options.Catalog.State().Security.MaxPresign; {
	case err != nil || origin.Scheme != "http" && origin.Scheme != "https" || origin.Host == "" || *origin != url.URL{Scheme: origin.Scheme, Host: origin.Host}:
		return presigned{}, wire.Errorf(wire.Invalid, "give the address as http://HOST:PORT or https://HOST, with nothing after it")
	case most > 0 && life > most:
		return presigned{}, wire.Errorf(wire.Invalid, "in this ring a link lasts for at most %s", units.FormatDuration(most))
	case slices.ContainsFunc(strings.Split(at.Name, "/"), func(part string) bool { return part == "." || part == ".." }):
		return presigned{}, wire.Errorf(wire.Invalid, "a browser cannot follow a link to a name with “.” or “..” as one of its parts: rename the object first")
	}
	// A link that cannot work is better refused here than found out by whoever is sent it.
	if _, err := c.client.Stat(c.ctx, at.Bucket, at.Name, nil); err != nil {
		return presigned{}, err
	}
	now := s.options.Now().UTC().Truncate(time.Second)
	link := presigned{Expires: now.Add(life)}
	endsBy := func(end int64) {
		if end != 0 && end < link.Expires.UnixNano() {
			link.Expires = time.Unix(0, end).UTC()
		}
	}
	if endsBy(c.key.Expires); c.secret != c.key.Secret {
		endsBy(c.key.FormerUntil)
	}
	// A browser sends the host, which is signed, in lower case.
	signer := remote.Remote{Endpoint: strings.ToLower(origin.String()), AccessKey: c.key.ID, SecretKey: c.secret}
	link.URL, err = signer.Presign(c.ctx, http.MethodGet, at.Bucket, at.Name, now, life)
	return link, err
}
