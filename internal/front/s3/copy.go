package s3

import (
	"cmp"
	"errors"
	"io"
	"strings"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/manifest"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/seal"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

// copyWindow is how many chunks each side of a copy that moves data has on their way.
const copyWindow = 2

// copying is a copy from the source that a request names.
type copying struct {
	*request
	from    api.Address
	options session.ReadOptions
	guards  preconditions
	// claims checks data that is read, and gives the copy its checksum.
	claims *payload
	// source is the version that was copied, and made the copy.
	source, made *record.Version
}

// accept checks a version of the source.
func (c *copying) accept(source *record.Version) error {
	switch c.source = source; {
	case source.Deleted && c.options.Revision != 0:
		return errInvalidRequest.saying("The source is a delete marker.")
	case source.Deleted:
		return errNoSuchKey
	case c.guards.check(source) != nil:
		return errPreconditionFailed
	}
	_, err := c.options.Unseal(source)
	return err
}

// pipe hands a span of the source to store, which runs once the source is known.
func (c *copying) pipe(pick func(size int64) (session.Span, error), store func(s *session.Session, data io.Reader, size int64) (*record.Version, error)) error {
	// Copies that each held their read's memory could all wait for their write's.
	done, err := c.turn.Take(int64(2 * (copyWindow + 1) * manifest.DefaultShape.ChunkBytes))
	if err != nil {
		return err
	}
	defer done()
	open := func(uploading bool) *session.Session {
		sender := c.sender
		sender.Uploading = uploading
		return c.sessionOf(sender, session.Options{Window: copyWindow})
	}
	reader, writer := io.Pipe()
	var stored chan error
	err = open(false).Get(c.ctx, c.from, c.options, func(source *record.Version) (session.Span, error) {
		if err := c.accept(source); err != nil {
			return session.Span{}, err
		}
		return pick(source.Size)
	}, func(_ *record.Version, span session.Span) (io.Writer, error) {
		stored = make(chan error, 1)
		go func() {
			var err error
			c.made, err = store(open(c.op.kind == uploading), reader, span.To-span.From)
			reader.CloseWithError(err)
			stored <- err
		}()
		return writer, nil
	})
	if writer.CloseWithError(err); stored != nil {
		if failure := <-stored; err == nil {
			return failure
		}
	}
	return err
}

// run does the work, and replies with the copy.
func (c *copying) run(root string, work func() error) error {
	return c.patiently(func() error {
		err := work()
		if c.source == nil && c.options.Revision != 0 && errors.Is(err, wire.NotFound) {
			return errNoSuchVersion
		}
		return err
	}, func() *document {
		if c.source.Versioned || c.options.Revision != 0 {
			c.set("X-Amz-Copy-Source-Version-Id", versionID(c.source))
		}
		if !c.query.Has("uploadId") {
			c.setWritten(c.made)
		}
		c.setSeal(c.made.Seal)
		return newDocument(root).text("ETag", quoted(c.made.ETag)).modified(c.made.Modified).checksum(&c.made.Attributes)
	})
}

func (r *request) replaces(directive string) (bool, error) {
	value := r.header(directive)
	if value != "" && value != "COPY" && value != "REPLACE" {
		return false, errInvalidArgument.saying("%s is COPY or REPLACE.", strings.ToLower(directive))
	}
	return value == "REPLACE", nil
}

var errMustRead = errors.New("the copy needs the source's data")

// copyObject moves no data, unless either object is encrypted, or a checksum is asked for or
// claimed that the source lacks.
func (r *request) copyObject() error {
	given, badHeaders := r.described()
	condition, badCondition := r.condition()
	ownMetadata, badMetadata := r.replaces("X-Amz-Metadata-Directive")
	ownTags, badTags := r.replaces("X-Amz-Tagging-Directive")
	wanted, badAlgorithm := algorithmNamed(r.header("X-Amz-Checksum-Algorithm"))
	c, badSource := r.copying(wanted)
	if err := cmp.Or(badSource, badHeaders, badCondition, badMetadata, badTags, badAlgorithm); err != nil {
		return err
	}
	if r.has("X-Amz-Copy-Source-Range") || r.has("X-Amz-Write-Offset-Bytes") {
		return errInvalidArgument.saying("A copy of an object has no range or offset: a copy of a part can have a range.")
	}
	if c.from == r.at && c.options.Revision == 0 && !ownMetadata && wanted == nil && !r.has("X-Amz-Storage-Class") && given.sealing.Kind == 0 && !r.has(sourceCustomerPrefix+"Key") {
		return errInvalidRequest.saying("A copy of an object onto itself must change its metadata.")
	}
	said := given.facts(r).With("s3:x-amz-metadata-directive", r.header("X-Amz-Metadata-Directive"))
	if err := c.askWithSource(r.asksOfPut(&given.Put, said)); err != nil {
		return err
	}
	key, err := r.newKey(given.sealing)
	if err != nil {
		return err
	}
	adjust := func(put *api.Put) {
		if put.Lock, put.ACL, put.StorageClass = given.Lock, given.ACL, given.StorageClass; ownMetadata {
			put.Metadata, put.Headers = given.Metadata, given.Headers
		}
		if ownTags {
			put.Tags = given.Tags
		}
	}
	return c.run("CopyObjectResult", func() (err error) {
		c.made, err = r.session.Copy(r.ctx, c.from, r.at, session.CopyOptions{ReadOptions: c.options, If: condition, Adjust: func(source *record.Version, put *api.Put) error {
			if err := c.accept(source); err != nil {
				return err
			}
			if adjust(put); !c.claims.knownOf(source) || source.Seal != nil || key != nil || r.bucket.Settings.Encryption.Kind != 0 {
				return errMustRead
			}
			return nil
		}})
		if !errors.Is(err, errMustRead) {
			return err
		}
		return c.pipe(whole, func(s *session.Session, data io.Reader, size int64) (*record.Version, error) {
			p := c.payloadOf(data, size)
			kept, _ := algorithmNamed(c.source.Checksum.Algorithm) // one that is unknown here gives way to the usual
			p.orChecksum(cmp.Or(kept, r.usualChecksum()))
			options := p.options()
			options.Key = key
			options.If, options.Metadata, options.Headers, options.Tags = condition, c.source.Metadata, c.source.Headers, c.source.Tags
			adjust(&options.Put)
			return s.Put(r.ctx, r.at, p, options)
		})
	})
}

func whole(size int64) (session.Span, error) { return session.Span{To: size}, nil }

func (c *copying) payloadOf(data io.Reader, size int64) *payload {
	c.claims.source, c.claims.size = data, size
	return c.claims
}

// copyPart reads the data, since a part's ETag is its MD5.
func (r *request) copyPart(number int, wanted *algorithm, key *seal.DataKey) error {
	c, err := r.copying(wanted)
	if err == nil {
		err = c.askWithSource(r.sender.Asked())
	}
	if err != nil {
		return err
	}
	pick := whole
	if r.has("X-Amz-Copy-Source-Range") {
		firstText, lastText, isRange := splitRange(r.header("X-Amz-Copy-Source-Range"))
		first, hasFirst := parseOffset(firstText)
		last, hasLast := parseOffset(lastText)
		if !isRange || !hasFirst || !hasLast || first > last {
			return errInvalidArgument.saying("x-amz-copy-source-range is bytes=FIRST-LAST.")
		}
		pick = func(size int64) (session.Span, error) {
			if last >= size {
				return session.Span{}, errInvalidRange.saying("The source has %d bytes.", size)
			}
			return session.Span{From: first, To: last + 1}, nil
		}
	}
	return c.run("CopyPartResult", func() error {
		return c.pipe(pick, func(s *session.Session, data io.Reader, size int64) (*record.Version, error) {
			return r.putPart(s, number, c.payloadOf(data, size), key)
		})
	})
}
