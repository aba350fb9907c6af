package dashboard

import (
	"net/http"
	"slices"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/model/api"
)

const pageEntries = 200

func (s *Server) objectRoutes() map[string]http.HandlerFunc {
	return map[string]http.HandlerFunc{
		"GET objects": answer(s, listObjects), "GET folders": answer(s, s.listFolders), "GET history": answer(s, getHistory), "POST restore": answer(s, restoreObject),
		"GET object": answer(s, statObject), "DELETE object": answer(s, deleteObject), "PUT object": s.upload, "POST download": s.download,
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

type listing struct {
	Entries []client.Entry `json:"entries"`
	More    bool           `json:"more"`
}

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

// restoreObject replaces only what the user saw, if the query names the present revision
// or says that the object is absent.
func restoreObject(c *call) (_ client.Object, err error) {
	seen := client.Condition{Absent: c.query.Has("absent")}
	if c.query.Has("present") {
		if seen.Revision, err = client.ParseRevision(c.query.Get("present")); err != nil {
			return client.Object{}, err
		}
	}
	return c.onObject(func(at api.Address, revision client.Revision) (client.Object, error) {
		return c.client.Restore(c.ctx, at.Bucket, at.Name, revision, &seen)
	})
}

func getHistory(c *call) ([]client.Object, error) {
	at := c.address()
	return c.client.History(c.ctx, at.Bucket, at.Name)
}
