package s3

import (
	"cmp"
	"io"
	"slices"
	"strings"

	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/multipart"
)

// sumOf is a part's checksum. It reads the part unless that was stored with one of the algorithm.
func (a *algorithm) sumOf(piece multipart.Piece) ([]byte, error) {
	if piece.Checksum.Algorithm == a.name && piece.Checksum.Sum != nil {
		return piece.Checksum.Sum, nil
	}
	sum := a.make()
	err := piece.Read(sum)
	return sum.Sum(nil), err
}

// checkSums compares every checksum that is listed with the part's.
func (c *completeXML) checkSums(choices []multipart.Choice, pieces []multipart.Piece) error {
	for _, part := range c.Parts {
		at, _ := slices.BinarySearchFunc(choices, part.PartNumber, func(choice multipart.Choice, number int) int { return choice.Number - number })
		for _, other := range part.Others {
			name, isChecksum := strings.CutPrefix(other.XMLName.Local, "Checksum")
			if !isChecksum || name == "" || name == "Type" || other.Value == "" || unquoted(part.ETag) != choices[at].ETag {
				continue
			}
			a, err := algorithmNamed(name)
			if err != nil {
				return err
			}
			sum, err := a.sumOf(pieces[at])
			if err != nil {
				return err
			}
			if strings.TrimSpace(other.Value) != encodeSum(sum) {
				return errInvalidPart.saying("Part %d has another %s.", part.PartNumber, a.name)
			}
			// Neither another listing of the part nor the object's checksum reads it again.
			pieces[at].Checksum = record.Checksum{Algorithm: a.name, Sum: sum}
		}
	}
	return nil
}

// checkWhole works out the object's checksum, and checks what the headers claim of the object.
// An upload that was begun with no checksum gets the one that is claimed, or else the usual one if
// all its parts have that.
func (r *request) checkWhole(a *record.Attributes, pieces []multipart.Piece) error {
	var size int64
	for _, part := range a.Parts {
		size += part.Size
	}
	if claimed, _ := parseOffset(r.header("X-Amz-Mp-Object-Size")); r.has("X-Amz-Mp-Object-Size") && claimed != size {
		return errInvalidRequest.saying("The parts have %d bytes, not %d.", size, claimed)
	}
	own, err := algorithmNamed(a.Checksum.Algorithm)
	named, claimed, badClaim := claimedChecksum(r.in.Header)
	if err = cmp.Or(err, badClaim); err != nil {
		return err
	}
	if own == nil && named == nil {
		if usual := r.usualChecksum(); usual != nil && !slices.ContainsFunc(pieces, func(p multipart.Piece) bool { return p.Checksum.Algorithm != usual.name }) {
			a.Checksum.Algorithm = usual.name
			return usual.sumAll(a, pieces)
		}
		return nil
	}
	kind := r.header("X-Amz-Checksum-Type")
	if own == nil {
		own, a.Checksum = named, record.Checksum{Algorithm: named.name, Composite: kind == "COMPOSITE" || strings.Contains(claimed, "-")}
	}
	if named != nil && named != own || kind != "" && kind != checksumType(a.Checksum) {
		return errInvalidRequest.saying("The upload's checksum is a %s %s.", checksumType(a.Checksum), own.name)
	}
	// After a completion that is only repeated, the sum is there.
	if a.Checksum.Sum == nil {
		if err := own.sumAll(a, pieces); err != nil {
			return err
		}
	}
	if named != nil && claimed != checksumText(a) && claimed != encodeSum(a.Checksum.Sum) {
		return errBadDigest.saying("The parts do not have the %s that was given.", own.name)
	}
	return nil
}

// sumAll gives an object, and each of its parts, a checksum.
func (a *algorithm) sumAll(object *record.Attributes, pieces []multipart.Piece) (err error) {
	if object.Checksum.Composite || a.polynomial != 0 {
		for i, piece := range pieces {
			if object.Parts[i].Sum, err = a.sumOf(piece); err != nil {
				return err
			}
		}
		object.Checksum.Sum = a.join(object.Parts, object.Checksum.Composite)
		return nil
	}
	// A digest of all the data does not follow from those of its parts.
	whole := a.make()
	for i, piece := range pieces {
		part := a.make()
		if err := piece.Read(io.MultiWriter(whole, part)); err != nil {
			return err
		}
		object.Parts[i].Sum = part.Sum(nil)
	}
	object.Checksum.Sum = whole.Sum(nil)
	return nil
}
