package s3

import (
	"cmp"
	"crypto/md5"
	"encoding/hex"
	"errors"
	"net/url"
	"slices"
	"strings"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/policy"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/seal"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/internal/serve/access"
)

var errBadSource = errInvalidArgument.saying("x-amz-copy-source is BUCKET/KEY, percent-encoded, and may end in ?versionId=ID.")

// copying reads what the request says of the source. The copy is to have a checksum of the
// given algorithm, if any.
func (r *request) copying(wanted *algorithm) (c *copying, err error) {
	c = &copying{request: r, options: session.ReadOptions{Deletions: true}}
	if r.in.ContentLength > 0 && r.header("X-Amz-Decoded-Content-Length") != "0" {
		return nil, errInvalidRequest.saying("A request has a body or a source to copy, not both.")
	}
	path, version, versioned := strings.Cut(r.header("X-Amz-Copy-Source"), "?versionId=")
	if versioned && version == "" {
		return nil, errBadSource
	}
	var badVersion, badGuards, badClaims error
	c.options.Revision, badVersion = parseVersion(version)
	c.guards, badGuards = r.guards(copySourcePrefix)
	c.claims, badClaims = r.copyClaims(wanted)
	if err := cmp.Or(badVersion, badGuards, badClaims); err != nil {
		return nil, err
	}
	c.options.Unseal = func(v *record.Version) (*seal.DataKey, error) {
		return r.openSeal(sourceCustomerPrefix, c.from, v.Seal)
	}
	c.from, err = c.findSource(path)
	return c, err
}

// toRead is what it takes to read a source.
func (c *copying) toRead(source api.Address) api.Ask {
	ask := api.Ask{Action: policy.GetObject, Address: source, Facts: c.facts().Revision(c.options.Revision)}
	if c.options.Revision != 0 {
		ask.Action = policy.GetObjectVersion
	}
	return ask
}

// askWithSource decides on the write, and on reading the source. A policy sees the source's
// name as it is, however the header spells it.
func (c *copying) askWithSource(write []api.Ask) error {
	write = slices.Clone(write)
	for i := range write {
		write[i].Facts = access.Facts(slices.Clip(write[i].Facts)).With("s3:x-amz-copy-source", c.from.String())
	}
	return c.ask(append(write, c.toRead(c.from))...)
}

// findSource decodes the path. Some clients write a plus for a space, as Amazon reads it, and
// others leave a key's own plus as it is. Where the spelling does not tell which, a key with
// the space comes first.
func (c *copying) findSource(path string) (api.Address, error) {
	address := func(path string) (at api.Address, err error) {
		path, err = url.PathUnescape(path)
		if at.Bucket, at.Name, _ = strings.Cut(strings.TrimPrefix(path, "/"), "/"); err != nil || checkKey(at.Name) != nil {
			return at, errBadSource
		}
		return at, nil
	}
	if !strings.Contains(path, "+") || strings.Contains(path, "%20") || strings.Contains(path, " ") {
		return address(path)
	}
	spaced, err := address(strings.ReplaceAll(path, "+", " "))
	if err != nil || strings.Contains(strings.ToUpper(path), "%2B") {
		return spaced, err
	}
	reader := c.senderFor([]api.Ask{c.toRead(spaced)})
	reader.Uploading = false
	_, err = c.sessionOf(reader, session.Options{}).Stat(c.ctx, spaced, session.ReadOptions{Revision: c.options.Revision})
	if errors.Is(err, wire.NotFound) || errors.Is(err, wire.Denied) {
		return address(path)
	}
	return spaced, err
}

// copyClaims is a payload, still without a source, that checks the data against the digests
// among the headers. Those of no data are of the request's own empty body.
func (r *request) copyClaims(wanted *algorithm) (*payload, error) {
	headers := r.in.Header.Clone()
	headers.Del("X-Amz-Trailer")
	if a, claimed, err := claimedChecksum(headers); err == nil && a != nil && claimed == encodeSum(a.make().Sum(nil)) {
		headers.Del(checksumHeader(a.name))
	}
	p, err := newPayload(nil, -1, headers, wanted)
	if none := md5.Sum(nil); err == nil && p.md5 == hex.EncodeToString(none[:]) {
		p.md5 = ""
	}
	return p, err
}

// knownOf reports whether what is stored of a version gives the checksum, and bears out every claim.
func (p *payload) knownOf(v *record.Version) bool {
	if p.md5 != "" && p.md5 != v.ETag {
		return false
	}
	return p.algorithm == nil || v.Checksum.Algorithm == p.algorithm.name && !v.Checksum.Composite && (p.claimed == "" || p.claimed == encodeSum(v.Checksum.Sum))
}
