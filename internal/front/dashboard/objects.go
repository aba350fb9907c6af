package dashboard

import (
	"cmp"
	"errors"
	"net/http"
	"slices"
	"strconv"

	"golang.org/x/sync/semaphore"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

const pageEntries = 200

func (s *Server) objectRoutes() map[string]http.HandlerFunc {
	lengthy, zips := semaphore.NewWeighted(maxLengthyCalls), semaphore.NewWeighted(maxZips)
	return map[string]http.HandlerFunc{
		"GET objects": answer(s, listObjects), "GET folders": answer(s, s.listFolders), "GET find": answer(s, find), "GET bucket-kinds": answer(s, listKinds),
		"GET object": answer(s, statObject), "DELETE object": answer(s, deleteObject), "POST move": answerAtLength(s, lengthy, moveObject),
		"GET details": answer(s, s.getDetails), "PATCH details": answerAtLength(s, lengthy, (&editor{Server: s}).edit),
		"GET history": answer(s, getHistory), "POST restore": answer(s, restoreObject),

		"GET folder": answer(s, measureFolder), "DELETE folder": answerAtLength(s, lengthy, deleteFolder), "POST folder-move": answerAtLength(s, lengthy, moveFolder),
		"GET folder-restore-plan": answer(s, planRestore), "POST folder-restore": answer(s, startRestore),
		"GET folder-restore": answer(s, followRestore), "DELETE folder-restore": answer(s, cancelRestore),

		"PUT object": s.upload, "POST upload": answer(s, s.beginUpload), "PUT part": s.uploadPart,
		"PUT upload": answerAtLength(s, lengthy, s.completeUpload), "DELETE upload": answer(s, s.abortUpload), "GET uploads": answer(s, s.listUploads),

		"POST download": s.download, "POST zip": s.zipper(zips),
		"GET link": answerSigned(s, s.presign), "GET preview": answerSigned(s, s.offerPreview), "GET content": s.serveContent,
	}
}

func (c *call) address() api.Address {
	return api.Address{Bucket: c.query.Get("bucket"), Name: c.query.Get("name")}
}

// revision is zero if the query names none.
func (c *call) revision() (client.Revision, error) {
	if !c.query.Has("revision") {
		return 0, nil
	}
	return client.ParseRevision(c.query.Get("revision"))
}

// number is the query's number of that name, from 1 to most. Without one it is usual, unless that is zero.
func (c *call) number(name string, usual, most int64) (int64, error) {
	n, err := strconv.ParseInt(cmp.Or(c.query.Get(name), strconv.FormatInt(usual, 10)), 10, 64)
	if err != nil || n < 1 || n > most {
		return 0, wire.Errorf(wire.Invalid, "the %s is a number from 1 to %d", name, most)
	}
	return n, nil
}

type listing struct {
	Entries []client.Entry `json:"entries"`
	More    bool           `json:"more"`
}

// listObjects is a route of the first release. The pages use find.
func listObjects(c *call) (listing, error) {
	page := listing{Entries: []client.Entry{}}
	options := client.ListOptions{Prefix: c.query.Get("prefix"), Delimiter: "/", After: c.query.Get("after"), Deleted: c.query.Has("deleted")}
	for entry, err := range c.client.List(c.ctx, c.query.Get("bucket"), &options) {
		if err != nil {
			return listing{}, err
		}
		if page.More = len(page.Entries) == pageEntries; page.More {
			break
		}
		page.Entries = append(page.Entries, entry)
	}
	return page, nil
}

// listFolders lists the prefixes that the key's own rights and policy name, for a key that may not list the bucket.
func (s *Server) listFolders(c *call) ([]string, error) {
	bucket, err := getBucket(c)
	if err != nil {
		return nil, err
	}
	p, err := s.options.Guard.Policies.Load(c.ctx, c.key.Policy)
	folders, state := p.Folders(bucket.Name, c.key.Name, c.key.ID), s.options.Catalog.State()
	for _, grant := range c.key.Grants {
		if b := state.Bucket(grant.Bucket); b != nil && b.Name == bucket.Name {
			folders = append(folders, grant.Prefix)
		}
	}
	return append([]string{}, slices.Compact(slices.Sorted(slices.Values(folders)))...), err
}

// bucketKind is what becomes of deleted objects, and what can be done with folders.
type bucketKind struct {
	// History says that replaced revisions are kept now, and Past that some may have been.
	History    bool `json:"history"`
	Past       bool `json:"past"`
	Filesystem bool `json:"filesystem"`
	Trash      bool `json:"trash"`
}

// listKinds needs no quorum.
func listKinds(c *call) (map[string]bucketKind, error) {
	seen, err := c.session.Hello(c.ctx, false)
	if err != nil {
		return nil, err
	}
	kinds := map[string]bucketKind{}
	for _, b := range seen.State.UserBuckets() {
		kinds[b.Name] = bucketKind{History: b.Versioning() == ringstate.Enabled, Past: b.Versioning() != 0, Filesystem: b.Settings.Filesystem, Trash: b.Settings.Trash > 0}
	}
	return kinds, nil
}

// onObject runs a command on the object and the revision that the query names.
func (c *call) onObject(run func(api.Address, client.Revision) (client.Object, error)) (client.Object, error) {
	revision, err := c.revision()
	if err != nil {
		return client.Object{}, err
	}
	return run(c.address(), revision)
}

func statObject(c *call) (client.Object, error) {
	return c.onObject(func(at api.Address, revision client.Revision) (client.Object, error) {
		return c.client.Stat(c.ctx, at.Bucket, at.Name, &client.StatOptions{Revision: revision})
	})
}

// required is the revision that a change is to require. A file system cannot require one.
func (c *call) required(seen client.Revision) client.Revision {
	if c.session.ByPath(c.ctx, c.address()) {
		return 0
	}
	return seen
}

// deleteObject deletes only the revision that the user saw, if the query names it.
func deleteObject(c *call) (client.Object, error) {
	return c.onObject(func(at api.Address, revision client.Revision) (client.Object, error) {
		return c.client.Delete(c.ctx, at.Bucket, at.Name, &client.Condition{Revision: c.required(revision)})
	})
}

// moveObject never replaces an object.
func moveObject(c *call) (client.Object, error) {
	from, to := c.address(), c.target()
	moved, err := c.client.Move(c.ctx, from.Bucket, from.Name, to.Bucket, to.Name, &client.Condition{Absent: true})
	return moved, explainMove(c, to, err)
}

func (c *call) target() api.Address {
	return api.Address{Bucket: cmp.Or(c.query.Get("to_bucket"), c.query.Get("bucket")), Name: c.query.Get("to")}
}

// explainMove says which of a move's two conditions has failed.
func explainMove(c *call, to api.Address, err error) error {
	if !errors.Is(err, wire.Condition) {
		return err
	}
	if _, absent := c.session.Stat(c.ctx, to, session.ReadOptions{}); errors.Is(absent, wire.NotFound) {
		return wire.Errorf(wire.Condition, "it was written to during the move")
	}
	return wire.Errorf(wire.Exists, "the name “%s” is taken, and a move replaces nothing", to.Name)
}
