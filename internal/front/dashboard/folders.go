package dashboard

import (
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/past"
)

// changesAtOnce objects of a folder are changed together, and a page has changesInPage.
const changesAtOnce, changesInPage = 32, 256

var errNoFolder = wire.Errorf(wire.Invalid, "a folder’s name ends with a slash")

// folderSize is what one step has counted in a folder.
type folderSize struct {
	Objects int64 `json:"objects"`
	Size    int64 `json:"size"`
	// Newest is the greatest of their revisions.
	Newest client.Revision `json:"newest,omitzero"`
	Next   cursor          `json:"next,omitempty"`
}

func measureFolder(c *call) (size folderSize, _ error) {
	request, err := c.names()
	if err != nil {
		return size, err
	}
	size.Next, err = c.scan(request, func(page []api.Listed) bool {
		for _, listed := range page {
			size.Objects, size.Size, size.Newest = size.Objects+1, size.Size+listed.Summary.Size, max(size.Newest, client.Revision(listed.Summary.Revision))
		}
		return true
	})
	return size, err
}

// folderStep is what one step of a folder's deletion or move has done.
type folderStep struct {
	Done int `json:"done"`
	// Left counts the objects that stay as they are. First names one of them, and Trouble says why.
	Left    int    `json:"left"`
	First   string `json:"first,omitempty"`
	Trouble string `json:"trouble,omitempty"`
	// Stuck says that the ring did not answer, so that going on is of no use.
	Stuck bool   `json:"stuck,omitempty"`
	Next  cursor `json:"next,omitempty"`
}

func (f *folderStep) count(name string, err error, stuck bool) {
	switch {
	case err == nil:
		f.Done++
	case errors.Is(err, wire.NotFound): // someone else has deleted it
	default:
		if f.Left++; f.Trouble == "" || stuck && !f.Stuck {
			f.First, f.Trouble = name, err.Error()
		}
		f.Stuck = f.Stuck || stuck
	}
}

// emptyFolder makes one step of taking every object out of the query's folder. Those for which
// alone holds are taken one at a time.
func emptyFolder(c *call, alone func(*api.Listed) bool, take func(api.Listed) error) (step folderStep, _ error) {
	request, err := c.names()
	if err != nil {
		return step, err
	} else if !strings.HasSuffix(request.Name, "/") {
		return step, errNoFolder
	}
	// A file system makes its changes one after another.
	byPath := c.session.ByPath(c.ctx, request.Address)
	if request.Limit = changesInPage; byPath {
		request.Limit = changesAtOnce
	}
	step.Next, err = c.scan(request, func(page []api.Listed) bool {
		for len(page) > 0 && !step.Stuck {
			batch := page[:min(len(page), changesAtOnce)]
			if at := slices.IndexFunc(batch, func(l api.Listed) bool { return alone(&l) }); at >= 0 {
				batch = batch[:max(1, at)]
			}
			for i, err := range sched.Map(c.session.Runtime(), changesAtOnce, batch, take) {
				step.count(batch[i].Name, err, past.Passing(c.ctx, err))
			}
			if byPath {
				releaseFolders(c, request.Address, batch)
			}
			page = page[len(batch):]
		}
		return !step.Stuck
	})
	return step, err
}

// releaseFolders has a file system's folders, from top down to the entries, go with their last file.
// One that stays does no harm, and the page lists it.
func releaseFolders(c *call, top api.Address, entries []api.Listed) {
	folders := map[string]bool{}
	for _, entry := range entries {
		for end := len(top.Name); end < len(entry.Name); end++ {
			if entry.Name[end-1] == '/' {
				folders[entry.Name[:end]] = true
			}
		}
	}
	for _, name := range slices.Backward(slices.Sorted(maps.Keys(folders))) {
		_, _ = c.session.Delete(c.ctx, api.Address{Bucket: top.Bucket, Name: name}, record.Condition{})
	}
}

var errWrittenSince = wire.Errorf(wire.Condition, "it was written after the folder was counted")

// deleteFolder spares the revisions that are later than the query's "newest", which the user has not been told of.
func deleteFolder(c *call) (folderStep, error) {
	newest, err := client.ParseRevision(c.query.Get("newest"))
	if err != nil {
		return folderStep{}, err
	}
	return emptyFolder(c, func(*api.Listed) bool { return false }, func(listed api.Listed) error {
		seen := client.Revision(listed.Summary.Revision)
		if seen > newest {
			return errWrittenSince
		}
		_, err := c.client.Delete(c.ctx, c.query.Get("bucket"), listed.Name, &client.Condition{Revision: c.required(seen)})
		if errors.Is(err, wire.Condition) {
			return errWrittenSince
		}
		return err
	})
}

func isFolderObject(listed *api.Listed) bool {
	return strings.HasSuffix(listed.Name, "/") && listed.Summary.Size == 0
}
