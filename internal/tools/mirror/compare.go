package mirror

import (
	"context"
	"crypto/md5"
	"encoding/hex"
	"errors"
	"io"
	"maps"
	"mime"
	"runtime"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/manifest"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/remote"
	"github.com/ringstore/ringstore/internal/tools/folder"
)

// clockMargin is how much later one store's date must be than another's to count as later.
const clockMargin = time.Minute

func (s *Sync) involvesDisk() bool { return s.from.Remote == "" || s.to.Remote == "" }

// listedAlike reports whether the listings alone show that the target is up to date.
func (s *Sync) listedAlike(e, there entry) bool {
	switch {
	case e.size != there.size || there.trouble != nil:
		return false
	case s.involvesDisk():
		return !s.Checksum && e.file != nil && there.file != nil && s.sameFile(*e.file, *there.file) && sameTime(e.file.Time, there.file.Time)
	}
	return e.etag != "" && e.etag == there.etag && there.modified.Sub(e.modified) > clockMargin
}

// sameFile compares all but the time.
func (s *Sync) sameFile(want, have folder.Attributes) bool {
	switch {
	case want.Mode.Type() != have.Mode.Type():
		return false
	case s.Owners && want.HasOwner && (!have.HasOwner || want.Owner != have.Owner || want.Group != have.Group):
		return false
	case !want.HasMode || runtime.GOOS == "windows":
		return true
	case !have.HasMode:
		// An object without a mode is fetched with one of these.
		return want.Mode|0o022 == 0o666
	}
	return want.Mode == have.Mode
}

// sameTime allows for NTFS, which counts in steps of 100 ns.
func sameTime(a, b time.Time) bool { return a.Sub(b).Abs() < 100*time.Nanosecond }

// update makes the target's entry, which may be nil, like the source's at the least cost.
func (p *pass) update(ctx context.Context, e entry, there *entry) error {
	if there == nil || there.size != e.size || there.trouble != nil {
		return p.copy(ctx, e)
	}
	want, err := p.source.describe(ctx, e)
	if err != nil {
		return err
	}
	have, err := p.target.describe(ctx, *there)
	if errors.Is(err, errGone) || errors.Is(err, wire.Denied) {
		// A backup's key may write what it may not read.
		return p.copy(ctx, e)
	} else if err != nil {
		return err
	}
	compare := compareObjects
	if p.involvesDisk() {
		compare = p.compareFiles
	}
	verdict, err := compare(ctx, want, have)
	if err != nil {
		return err
	}
	if verdict == otherData {
		return p.copy(ctx, e)
	}
	if verdict != alike && !p.DryRun {
		if err := p.target.retouch(ctx, want, have); err != nil {
			return err
		}
	}
	if verdict == otherAttributes {
		p.did(Copy, e)
	} else if !e.isFolder() {
		p.unchanged(1)
	}
	return nil
}

// verdict is how two things of one size differ.
type verdict int

const (
	alike verdict = iota
	// otherDate is a file that differs only from the time at which its object was stored.
	otherDate
	otherAttributes
	otherData
)

func (p *pass) compareFiles(ctx context.Context, want, have *object) (verdict, error) {
	a, b := want.attributes(), have.attributes()
	sameFile, sameTime := p.sameFile(a, b), sameTime(a.Time, b.Time)
	if sameFile && sameTime && !p.Checksum {
		return alike, nil
	}
	// For a long file, an upload to the ring finds out by itself what is there already.
	if a.Mode.Type() != b.Mode.Type() || p.to.Remote == remote.Ring && want.size > int64(manifest.DefaultShape.ChunkBytes) && !p.Checksum {
		return otherData, nil
	}
	if p.from.Remote != "" && !want.hasMD5() || p.to.Remote != "" && !have.hasMD5() {
		return otherData, nil
	}
	wanted, err := md5Of(ctx, p.source, want)
	if err != nil {
		return 0, err
	}
	switch had, err := md5Of(ctx, p.target, have); {
	case err != nil || had != wanted:
		return otherData, nil // A target that cannot be read is replaced.
	case sameFile && sameTime:
		return alike, nil
	case sameFile && want.metadata[record.TimeKey] == "":
		return otherDate, nil
	}
	return otherAttributes, nil
}

func md5Of(ctx context.Context, s store, o *object) (string, error) {
	if o.hasMD5() {
		return o.etag, nil
	}
	_, data, err := s.open(ctx, o.entry)
	if err != nil {
		return "", err
	}
	defer data.Close()
	sum := md5.New()
	_, err = io.Copy(sum, data)
	return hex.EncodeToString(sum.Sum(nil)), err
}

func compareObjects(_ context.Context, want, have *object) (verdict, error) {
	sameData := want.etag != "" && (want.etag == have.etag || want.etag == have.copyOf || want.copyOf == have.etag)
	if want.opaque || have.opaque {
		sameData = sameData || have.modified.After(want.modified)
	}
	switch {
	case !sameData:
		return otherData, nil
	case maps.Equal(plainMetadata(want.metadata), plainMetadata(have.metadata)) && hasAll(have.headers, want.headers):
		return alike, nil
	case have.hasMD5() && want.etag == have.etag:
		return otherAttributes, nil
	}
	return otherData, nil
}

// plainMetadata undoes what HTTP does to metadata, and leaves out what it cannot carry.
func plainMetadata(metadata map[string]string) map[string]string {
	plain := map[string]string{}
	for key, value := range metadata {
		if decoded, err := new(mime.WordDecoder).DecodeHeader(value); err == nil {
			value = decoded
		}
		if httpguts.ValidHeaderFieldName(key) {
			plain[strings.ToLower(key)] = strings.TrimSpace(value)
		}
	}
	return plain
}

// hasAll allows for the headers that a store adds by itself.
func hasAll(have, want map[string]string) bool {
	for name, value := range want {
		if have[name] != value && (have[name] != "" || !strings.HasSuffix(value, "/octet-stream")) {
			return false
		}
	}
	return true
}
