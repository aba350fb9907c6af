package s3

import (
	"bufio"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"hash"
	"io"
	"strconv"
	"strings"
)

const (
	emptySHA256 = "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855"
	// maxLineBytes bounds a chunk's header or a trailer, and maxTrailerLines those at the end.
	maxLineBytes    = 4096
	maxTrailerLines = 8
)

var errBadChunk = errInvalidRequest.saying("The aws-chunked body is malformed.")

// chunkReader decodes an aws-chunked body. It hands a chunk's data on before it has
// checked its signature, so its reader must keep nothing until it has seen io.EOF.
type chunkReader struct {
	source *bufio.Reader
	// chain is nil if the chunks are not signed.
	chain       *chain
	hasTrailers bool
	// trailers is set at the end.
	trailers map[string]string

	left      int64
	signature string
	digest    hash.Hash
	err       error
}

func newChunkReader(source io.Reader, signer *chain, hasTrailers bool) *chunkReader {
	return &chunkReader{source: bufio.NewReaderSize(source, maxLineBytes), chain: signer, hasTrailers: hasTrailers, digest: sha256.New()}
}

func (c *chunkReader) Read(p []byte) (n int, err error) {
	if c.err == nil && c.left == 0 {
		c.err = c.begin()
	}
	if c.err != nil {
		return 0, c.err
	}
	n, err = c.source.Read(p[:min(int64(len(p)), c.left)])
	if c.chain != nil {
		c.digest.Write(p[:n])
	}
	if c.left -= int64(n); c.left == 0 {
		err = c.end()
	}
	c.err = cutShort(err)
	return n, c.err
}

func cutShort(err error) error {
	if errors.Is(err, io.EOF) {
		return errIncompleteBody
	}
	return err
}

// line gives the last line even if it has no end, together with io.EOF.
func (c *chunkReader) line() (string, error) {
	line, err := c.source.ReadSlice('\n')
	if errors.Is(err, bufio.ErrBufferFull) {
		err = errBadChunk
	}
	return strings.TrimRight(string(line), "\r\n"), err
}

// begin reads a chunk's header, and after the last chunk all the rest.
func (c *chunkReader) begin() error {
	header, err := c.line()
	if err != nil {
		return cutShort(err)
	}
	size, signature, _ := strings.Cut(header, ";chunk-signature=")
	left, err := strconv.ParseUint(size, 16, 63)
	if err != nil {
		return errBadChunk
	}
	if c.left, c.signature = int64(left), signature; left > 0 {
		return nil
	}
	if err := c.checkSignature(); err != nil {
		return err
	}
	return c.readTrailers()
}

func (c *chunkReader) end() error {
	if rest, err := c.line(); err != nil {
		return err
	} else if rest != "" {
		return errBadChunk
	}
	return c.checkSignature()
}

func (c *chunkReader) checkSignature() error {
	if c.chain != nil && !c.chain.next(c.signature, "PAYLOAD", emptySHA256+"\n"+hex.EncodeToString(c.digest.Sum(nil))) {
		return errBadSignature
	}
	c.digest.Reset()
	return nil
}

// readTrailers returns io.EOF if all is well.
func (c *chunkReader) readTrailers() error {
	trailers, signature := map[string]string{}, ""
	for lines, ended := 0, false; !ended; lines++ {
		line, err := c.line()
		if ended = errors.Is(err, io.EOF); err != nil && !ended {
			return err
		}
		name, value, isTrailer := strings.Cut(line, ":")
		name, value = strings.ToLower(name), strings.TrimSpace(value)
		switch {
		case lines > maxTrailerLines || trailers[name] != "" || line != "" && (!isTrailer || !c.hasTrailers):
			return errBadChunk
		case name == "x-amz-trailer-signature":
			signature = value
		case isTrailer:
			trailers[name] = value
			c.digest.Write([]byte(name + ":" + value + "\n"))
		}
	}
	if c.chain != nil && c.hasTrailers && !c.chain.next(signature, "TRAILER", hex.EncodeToString(c.digest.Sum(nil))) {
		return errBadSignature
	}
	c.trailers = trailers
	return io.EOF
}
