package dashboard

import (
	"slices"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

const pageEntries = 200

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

// deleteObject deletes only the revision that the user saw, if the query names it.
func deleteObject(c *call) (client.Object, error) {
	return c.onObject(func(at api.Address, revision client.Revision) (client.Object, error) {
		if err := c.checkFile(); err != nil {
			return client.Object{}, err
		}
		return c.client.Delete(c.ctx, at.Bucket, at.Name, &client.Condition{Revision: c.required(revision)})
	})
}
