package record

import (
	"slices"

	"github.com/ringstore/ringstore/internal/base/wire"
)

// maxUploads bounds the uploads to one name that are under way at once.
const maxUploads = 256

func (r *Record) upload(id OpID) int {
	return slices.IndexFunc(r.Uploads, func(u Upload) bool { return u.ID == id })
}

// Begin lists an upload, which may then take any length of time.
func (r *Record) Begin(upload Upload) error {
	if len(r.Uploads) >= maxUploads {
		return wire.Errorf(wire.Conflict, "%d uploads to this name are under way, which is the most it takes", maxUploads)
	}
	r.Uploads = append(r.Uploads, upload)
	return nil
}

// Upload finds an upload that may still commit.
func (r *Record) Upload(id OpID) (Upload, error) {
	at := r.upload(id)
	if at < 0 {
		return Upload{}, wire.Errorf(wire.Conflict, "the upload was silent for too long and has been given up: start it again")
	}
	return r.Uploads[at], nil
}

// Adopt ends an upload whose chunks a revision now uses.
func (r *Record) Adopt(id OpID) {
	r.Uploads = slices.DeleteFunc(r.Uploads, func(u Upload) bool { return u.ID == id })
}
