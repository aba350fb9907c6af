package s3

import (
	"crypto/md5"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"encoding/binary"
	"hash"
	"hash/crc32"
	"net/http"
	"strconv"
	"strings"

	"github.com/cespare/xxhash/v2"
	"github.com/minio/crc64nvme"
	"github.com/zeebo/xxh3"

	"github.com/ringstore/ringstore/internal/model/record"
)

// algorithm is one of S3's checksums.
type algorithm struct {
	name string
	make func() hash.Hash
	// polynomial is that of a CRC, with its bits reversed.
	polynomial uint64
}

var algorithms = []*algorithm{
	{"CRC32", func() hash.Hash { return crc32.NewIEEE() }, crc32.IEEE},
	{"CRC32C", func() hash.Hash { return crc32.New(crc32.MakeTable(crc32.Castagnoli)) }, crc32.Castagnoli},
	crc64,
	{"SHA1", sha1.New, 0},
	{"SHA256", sha256.New, 0},
	{"SHA512", sha512.New, 0},
	{"MD5", md5.New, 0},
	{"XXHASH64", func() hash.Hash { return xxhash.New() }, 0},
	{"XXHASH3", func() hash.Hash { return xxh3.New() }, 0},
	{"XXHASH128", func() hash.Hash { return xxh3.New128() }, 0},
}

var crc64 = &algorithm{"CRC64NVME", func() hash.Hash { return crc64nvme.New() }, crc64nvme.NVME}

// usualChecksum is what an object gets if its request names none.
func (r *request) usualChecksum() *algorithm {
	if r.permit.State.Level() < 2 {
		return nil
	}
	return crc64
}

const checksumPrefix = "X-Amz-Checksum-"

// algorithmNamed gives nil for no name.
func algorithmNamed(name string) (*algorithm, error) {
	for _, a := range algorithms {
		if strings.EqualFold(a.name, name) {
			return a, nil
		}
	}
	if name == "" {
		return nil, nil
	}
	return nil, errInvalidRequest.saying("The checksums are CRC32, CRC32C, CRC64NVME, SHA1, SHA256, SHA512, MD5, XXHASH64, XXHASH3 and XXHASH128, not %.32q.", name)
}

func checksumHeader(algorithm string) string {
	return http.CanonicalHeaderKey(checksumPrefix + algorithm)
}

// claimedChecksum finds the one checksum among the headers, if there is one.
func claimedChecksum(headers http.Header) (found *algorithm, value string, err error) {
	for header, values := range headers {
		name, is := strings.CutPrefix(header, checksumPrefix)
		if !is || name == "Algorithm" || name == "Mode" || name == "Type" {
			continue
		}
		if found != nil {
			return nil, "", errInvalidRequest.saying("A request has one checksum at most.")
		}
		if found, err = algorithmNamed(name); err != nil {
			return nil, "", err
		}
		value = values[0]
	}
	return found, value, nil
}

func encodeSum(sum []byte) string { return base64.StdEncoding.EncodeToString(sum) }

// checksumText is an object's checksum as S3 shows it.
func checksumText(a *record.Attributes) string {
	if a.Checksum.Composite {
		return encodeSum(a.Checksum.Sum) + "-" + strconv.Itoa(len(a.Parts))
	}
	return encodeSum(a.Checksum.Sum)
}

func checksumType(c record.Checksum) string {
	if c.Composite {
		return "COMPOSITE"
	}
	return "FULL_OBJECT"
}

// setChecksum sends a value that is of the checksum's kind.
func (r *request) setChecksum(c record.Checksum, value string) {
	if c.Algorithm != "" {
		r.set(checksumHeader(c.Algorithm), value)
		r.set("X-Amz-Checksum-Type", checksumType(c))
	}
}

func (d *document) checksum(a *record.Attributes) *document {
	if a.Checksum.Algorithm == "" {
		return d
	}
	return d.text("Checksum"+a.Checksum.Algorithm, checksumText(a)).text("ChecksumType", checksumType(a.Checksum))
}

// join works out an object's checksum from those of its parts.
func (a *algorithm) join(parts []record.Part, composite bool) []byte {
	sum := a.make()
	if composite {
		for _, part := range parts {
			sum.Write(part.Sum)
		}
		return sum.Sum(nil)
	}
	// The CRC of A then B is that of A times x to the power of B's bits, plus that of B.
	width, whole := sum.Size(), uint64(0)
	for _, part := range parts {
		power := uint64(1) << (8*width - 1 - 8)
		for size := part.Size; size > 0; size >>= 1 {
			if size&1 != 0 {
				whole = a.multiply(whole, power, 8*width)
			}
			power = a.multiply(power, power, 8*width)
		}
		whole ^= binary.BigEndian.Uint64(append(make([]byte, 8), part.Sum...)[len(part.Sum):])
	}
	return binary.BigEndian.AppendUint64(nil, whole)[8-width:]
}

// multiply is modulo the CRC's polynomial. The highest of the bits stands for 1.
func (a *algorithm) multiply(x, y uint64, bits int) (product uint64) {
	for bit := uint64(1) << (bits - 1); bit != 0; bit >>= 1 {
		if x&bit != 0 {
			product ^= y
		}
		y = y>>1 ^ a.polynomial*(y&1)
	}
	return product
}
