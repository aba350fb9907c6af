package s3

import (
	"cmp"
	"crypto/md5"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"hash"
	"io"
	"net/http"
	"os"
	"strconv"
	"strings"

	"github.com/ringstore/ringstore/internal/model/record"
)

// sentBody names the ways in which a client fails to send a body.
type sentBody struct{ source io.Reader }

func (b sentBody) Read(p []byte) (int, error) {
	n, err := b.source.Read(p)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		err = errRequestTimeout
	} else if err != nil && err != io.EOF {
		err = errIncompleteBody
	}
	return n, err
}

// payload is a body's data. It gives io.EOF only if that is all that it was said to be.
type payload struct {
	source io.Reader
	// size is -1 if it is not known.
	size, read int64
	// signed is the digest that the signature covers, and md5 is in hex.
	signed      hash.Hash
	sha256, md5 string

	algorithm *algorithm
	checksum  hash.Hash
	// claimed is the checksum, unless that is to come in a trailer of the chunks.
	claimed string
	trailer string
	chunks  *chunkReader
}

// newPayload checks a source against the digests among the headers. It works out a
// checksum with the given algorithm, if any, even if none is claimed.
func newPayload(source io.Reader, size int64, headers http.Header, wanted *algorithm) (p *payload, err error) {
	p = &payload{source: source, size: size, trailer: strings.ToLower(strings.TrimSpace(headers.Get("X-Amz-Trailer")))}
	if values := headers["Content-Md5"]; len(values) > 0 {
		sum, err := base64.StdEncoding.DecodeString(values[0])
		if err != nil || len(sum) != md5.Size {
			return nil, errInvalidDigest
		}
		p.md5 = hex.EncodeToString(sum)
	}
	if p.algorithm, p.claimed, err = claimedChecksum(headers); err != nil {
		return nil, err
	}
	if p.algorithm != nil && (p.trailer != "" || p.claimed == "") {
		return nil, errInvalidRequest.saying("A checksum has one value, in a header or in a trailer.")
	}
	trailed, isChecksum := strings.CutPrefix(p.trailer, "x-amz-checksum-")
	if p.trailer != "" && (!isChecksum || trailed == "") {
		return nil, errInvalidRequest.saying("x-amz-trailer names one checksum's header.")
	}
	for _, name := range []string{trailed, headers.Get("X-Amz-Sdk-Checksum-Algorithm"), headers.Get("X-Amz-Checksum-Algorithm")} {
		named, err := algorithmNamed(name)
		if err != nil {
			return nil, err
		}
		if p.algorithm = cmp.Or(p.algorithm, named); named != nil && named != p.algorithm {
			return nil, errInvalidRequest.saying("The request names two checksums, %s and %s.", p.algorithm.name, named.name)
		}
	}
	if p.algorithm = cmp.Or(p.algorithm, wanted); wanted != nil && p.algorithm != wanted {
		return nil, errInvalidRequest.saying("The upload was begun with the checksum %s, not %s.", wanted.name, p.algorithm.name)
	}
	if p.algorithm != nil {
		p.checksum = p.algorithm.make()
	}
	if p.claimed != "" && len(p.claimed) != base64.StdEncoding.EncodedLen(p.checksum.Size()) {
		return nil, errBadDigest.saying("A %s is %d bytes in base 64.", p.algorithm.name, p.checksum.Size())
	}
	return p, nil
}

// payload decodes the request's body, whose digests are among the given headers.
func (r *request) payload(headers http.Header, wanted *algorithm) (*payload, error) {
	p, err := newPayload(r.body, r.in.ContentLength, headers, wanted)
	if err != nil {
		return nil, err
	}
	switch kind := r.header("X-Amz-Content-Sha256"); kind {
	case "", unsignedPayload:
	case "STREAMING-UNSIGNED-PAYLOAD-TRAILER":
		p.chunks = newChunkReader(r.body, nil, true)
	case "STREAMING-" + algorithmV4 + "-PAYLOAD", "STREAMING-" + algorithmV4 + "-PAYLOAD-TRAILER":
		if r.signed == nil || r.signed.chain == nil {
			return nil, errInvalidRequest.saying("Signed chunks need a signature of version 4.")
		}
		p.chunks = newChunkReader(r.body, r.signed.chain, strings.HasSuffix(kind, "-TRAILER"))
	default:
		if sum, err := hex.DecodeString(kind); err != nil || len(sum) != sha256.Size {
			return nil, errInvalidArgument.saying("x-amz-content-sha256 is a SHA-256 in hex, %s, or a kind of STREAMING that has no ECDSA.", unsignedPayload)
		}
		p.signed, p.sha256 = sha256.New(), kind
	}
	for name := range r.in.Trailer {
		if p.chunks == nil && (strings.HasPrefix(name, checksumPrefix) || name == "Content-Md5") {
			return nil, errNotImplemented.saying("A checksum comes in a header, or in the trailer of an aws-chunked body.")
		}
	}
	if p.chunks == nil && p.trailer != "" {
		return nil, errInvalidRequest.saying("A trailer needs an aws-chunked body.")
	}
	if p.chunks != nil {
		p.source, p.size = p.chunks, -1
	}
	// This binds any body, so that chunks which are not declared are not stored as data.
	if length := r.header("X-Amz-Decoded-Content-Length"); length != "" {
		if p.size, err = strconv.ParseInt(length, 10, 64); err != nil || p.size < 0 {
			return nil, errInvalidArgument.saying("x-amz-decoded-content-length is not a length.")
		}
		if sent := r.in.ContentLength; sent > 0 && (p.size > sent || p.chunks == nil && p.size != sent) {
			return nil, errIncompleteBody
		}
	}
	return p, nil
}

// orChecksum has a checksum of the algorithm, if any, worked out where none was asked for.
func (p *payload) orChecksum(a *algorithm) {
	if p.algorithm == nil && a != nil {
		p.algorithm, p.checksum = a, a.make()
	}
}

func (p *payload) Read(buffer []byte) (int, error) {
	n, err := p.source.Read(buffer)
	if p.read += int64(n); p.size >= 0 && (p.read > p.size || err == io.EOF && p.read < p.size) { //nolint:errorlint // only a bare EOF is a clean end
		return 0, errIncompleteBody
	}
	if p.signed != nil {
		p.signed.Write(buffer[:n])
	}
	if p.checksum != nil {
		p.checksum.Write(buffer[:n])
	}
	if err == io.EOF { //nolint:errorlint // only a bare EOF is a clean end
		err = cmp.Or(p.check(), err)
	}
	return n, err
}

func (p *payload) check() error {
	if p.signed != nil && !strings.EqualFold(hex.EncodeToString(p.signed.Sum(nil)), p.sha256) {
		return &fault{400, "XAmzContentSHA256Mismatch", "The body does not have the SHA-256 that was signed."}
	}
	if p.trailer != "" {
		p.claimed = p.chunks.trailers[p.trailer]
	}
	if p.trailer != "" && p.claimed == "" || p.chunks != nil && len(p.chunks.trailers) > min(len(p.trailer), 1) {
		return &fault{400, "MalformedTrailerError", "The trailers are not those that x-amz-trailer announced."}
	}
	if p.claimed != "" && p.claimed != encodeSum(p.checksum.Sum(nil)) {
		return errBadDigest.saying("The body does not have the %s that was given.", p.algorithm.name)
	}
	return nil
}

// finish checks the MD5, which is the ETag, and adds the checksum to the attributes.
func (p *payload) finish(a *record.Attributes) error {
	if p.md5 != "" && p.md5 != a.ETag {
		return errBadDigest.saying("The body does not have the Content-MD5 that was given.")
	}
	if p.algorithm != nil {
		a.Checksum = record.Checksum{Algorithm: p.algorithm.name, Sum: p.checksum.Sum(nil)}
	}
	return nil
}

// readAll reads a body that is no object's.
func (r *request) readAll(limit int64) ([]byte, error) {
	headers := r.in.Header
	if r.query.Has("uploadId") {
		// The checksums that come with a completion are the object's.
		headers = http.Header{"Content-Md5": headers["Content-Md5"]}
	}
	p, err := r.payload(headers, nil)
	if err != nil {
		return nil, err
	}
	tooLong := errMalformedXML.saying("The body has more than %d bytes.", limit)
	if p.size > limit {
		return nil, tooLong
	} else if p.size >= 0 {
		limit = p.size
	}
	data, err := r.turn.GatherDocument(p, int(limit)+1, int(max(p.size, 0)), parsedGrowth)
	if err == nil || int64(len(data)) > limit {
		return nil, tooLong
	} else if err != io.EOF { //nolint:errorlint // only a bare EOF is a clean end
		return nil, err
	}
	sum := md5.Sum(data)
	return data, p.finish(&record.Attributes{ETag: hex.EncodeToString(sum[:])})
}
