package dashboard

import (
	"archive/zip"
	"bufio"
	"cmp"
	"compress/flate"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"path"
	"strings"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

// A zip ends with a list of its entries, so these bound the memory that zips take.
const (
	maxZips = 4
	// maxZipPaths counts files and folders, whose names have maxZipNameBytes in all.
	maxZipPaths, maxZipNameBytes = 200_000, 32 << 20
	maxZipFormBytes              = 4 << 20
)

var errZipTooLarge = wire.Errorf(wire.OverLimit, "that is too much for one zip, which takes up to 200,000 files and folders, and fewer if their names are very long: download the folders one by one")

// zipper serves a form whose first field is the token, and whose second, "names", is a JSON list of
// what follows the query's prefix. A name that is empty, or ends with a slash, is a folder.
func (s *Server) zipper(turns *semaphore.Weighted) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		s.stream(w, r, func(out *outflow) error {
			// The token comes first, so that only who has signed in can make the node keep a long list.
			form := bufio.NewReader(io.LimitReader(out, maxZipFormBytes))
			first, _ := form.ReadSlice('&')
			fields, _ := url.ParseQuery(string(first)) // what cannot be read has no token
			c, err := s.admit(r, out.Turn, fields.Get("token"))
			if err == nil {
				err = takeTurn(c.ctx, turns)
			}
			if err != nil {
				return err
			}
			defer turns.Release(1)
			var rest []byte
			if err := out.Await(func() (err error) { rest, err = io.ReadAll(form); return err }); err != nil {
				return err
			}
			var chosen []string
			if fields, _ = url.ParseQuery(string(rest)); json.Unmarshal([]byte(fields.Get("names")), &chosen) != nil {
				return wire.Errorf(wire.Invalid, "the list of names is too long, or cannot be read: download the whole folder, or select fewer")
			}
			entries, err := planZip(c, chosen)
			if err != nil {
				return err
			}
			return writeZip(c, entries, out, func() { out.attach(w, cmp.Or(c.query.Get("as"), c.query.Get("bucket"))+".zip") })
		})
	}
}

// zipEntry is an object, and its path in the zip.
type zipEntry struct{ name, path string }

// planZip lists all before anything is sent, so that a refusal can still be told.
func planZip(c *call, chosen []string) (entries []zipEntry, _ error) {
	bucket, prefix := c.query.Get("bucket"), c.query.Get("prefix")
	taken, nameBytes := zipPaths{}, 0
	add := func(name string, folder bool) error {
		entry := zipEntry{name, safePath(name[len(prefix):], folder)}
		entries, nameBytes = append(entries, entry), nameBytes+len(entry.name)+len(entry.path)
		if nameBytes += taken.addFolders(entry.path); len(entries)+len(taken) > maxZipPaths || nameBytes > maxZipNameBytes {
			return errZipTooLarge
		}
		return nil
	}
	for _, name := range chosen {
		if name != "" && !strings.HasSuffix(name, "/") {
			if err := add(prefix+name, false); err != nil {
				return nil, err
			}
			continue
		}
		for listed, err := range c.session.All(c.ctx, api.List{Address: api.Address{Bucket: bucket, Name: prefix + name}}) {
			if err == nil && (listed.Name != prefix || !isFolderObject(&listed)) {
				err = add(listed.Name, isFolderObject(&listed))
			}
			if err != nil {
				return nil, err
			}
		}
	}
	for i := range entries {
		entries[i].path = taken.claim(entries[i].path)
	}
	return entries, nil
}

var unsafeInPath = strings.NewReplacer("\\", "%5C", "\x00", "%00")

// safePath is a name as a path that stays within the folder that it is unpacked in, on any system.
func safePath(name string, folder bool) string {
	if folder {
		return safePath(strings.TrimSuffix(name, "/"), false) + "/"
	}
	parts := strings.Split(unsafeInPath.Replace(name), "/")
	for i, part := range parts {
		// Windows drops the dots and spaces at the end of a name.
		if strings.Trim(part, ". ") == "" {
			parts[i] = "_" + part + "_"
		}
	}
	if len(parts[0]) > 1 && parts[0][1] == ':' {
		parts[0] = parts[0][:1] + "%3A" + parts[0][2:]
	}
	return strings.Join(parts, "/")
}

// zipPaths are the paths that a zip has, without a folder's last slash.
type zipPaths map[string]bool

// addFolders takes those above a path, and returns the length of the new ones.
func (z zipPaths) addFolders(file string) (bytes int) {
	for end := strings.LastIndexByte(file, '/'); end > 0 && !z[file[:end]]; end = strings.LastIndexByte(file[:end], '/') {
		z[file[:end]], bytes = true, bytes+end
	}
	return bytes
}

// claim numbers a file whose path a folder or another file has, since it would be lost in unpacking.
func (z zipPaths) claim(file string) string {
	if strings.HasSuffix(file, "/") {
		return file
	}
	free, extension := file, path.Ext(file)
	for n := 2; z[free]; n++ {
		free = fmt.Sprintf("%s (%d)%s", strings.TrimSuffix(file, extension), n, extension)
	}
	z[free] = true
	return free
}

// writeZip fails if an object cannot be read, so that no zip which lacks one passes for whole.
// It calls begin before the first byte.
func writeZip(c *call, entries []zipEntry, out *outflow, begin func()) error {
	archive := zip.NewWriter(out)
	// Some programs cannot unpack a stream's entries unless they are deflated.
	deflater, _ := flate.NewWriter(nil, flate.BestSpeed) // the level is valid
	archive.RegisterCompressor(zip.Deflate, func(w io.Writer) (io.WriteCloser, error) {
		deflater.Reset(w)
		return deflater, nil
	})
	for _, entry := range entries {
		at := api.Address{Bucket: c.query.Get("bucket"), Name: entry.name}
		opened := false
		err := c.session.Get(c.ctx, at, session.ReadOptions{}, session.Range(0, -1), func(v *record.Version, _ session.Span) (io.Writer, error) {
			if opened = true; !out.begun {
				begin()
			}
			return archive.CreateHeader(&zip.FileHeader{Name: entry.path, Method: zip.Deflate, Modified: time.Unix(0, v.Modified).UTC()})
		})
		if errors.Is(err, wire.NotFound) && !opened {
			continue // it has been deleted since it was listed
		}
		if err == nil && out.Behind() {
			err = cmp.Or(out.CatchUp(), out.Enter())
		}
		if err != nil {
			return err
		}
	}
	if !out.begun {
		return wire.Errorf(wire.NotFound, "there is nothing to put in the zip")
	}
	return archive.Close()
}
