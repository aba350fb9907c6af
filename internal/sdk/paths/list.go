package paths

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/policy"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/filesystem"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

// A folder is read at least fewestEntries at a time, and notesAtOnce notes together.
const fewestEntries, notesAtOnce = 16, 16

var errPageFull = errors.New("the page is full")

// page is one page of a listing, which a walk in the order of the objects' names fills.
type page struct {
	*call
	request api.List
	listing api.Listing
	// from is the least name that has not been dealt with.
	from string
	// shown has what each of the listing's entries is, unless it is a prefix.
	shown []filesystem.Entry
}

// List gives a page of the files and empty folders, in the order of their paths' bytes.
func (p *Service) List(ctx context.Context, s *session.Session, request api.List) (*api.Listing, error) {
	ask := api.Ask{Action: policy.ListBucket, Address: api.Address{Bucket: request.Bucket}, Facts: []policy.Fact{{Key: policy.KeyPrefix, Value: request.Name}}}
	if request.Delimiter != "" {
		ask.Facts = append(ask.Facts, policy.Fact{Key: policy.KeyDelimiter, Value: request.Delimiter})
	}
	if request.Limit <= 0 || request.Limit > api.MaxListed {
		request.Limit = api.MaxListed
	}
	l := &page{request: request, from: request.Start}
	if _, err := p.run(ctx, s, ask, true, func(c *call) (*record.Version, error) {
		l.call = c
		if err := l.fill(); err != nil && !errors.Is(err, errPageFull) {
			return nil, err
		}
		return nil, cmp.Or(l.describeAll(), c.decide(false))
	}); err != nil {
		return nil, err
	}
	return &l.listing, nil
}

func (l *page) fill() error {
	cut := strings.LastIndexByte(l.request.Name, '/') + 1
	var above path
	if cut > 0 {
		// A prefix that cannot be a path has nothing under it.
		if above, _ = parse(l.request.Name[:cut]); above.names == nil {
			return nil
		}
	}
	trail, err := l.walk(above.names)
	if err != nil || len(trail) <= len(above.names) || !trail[len(trail)-1].IsDir() {
		return err
	}
	return l.folder(trail[len(trail)-1].Ino, l.request.Name[:cut], l.request.Name[cut:])
}

// start is the least name to go on from in the folder at a path, or false if the listing has passed it.
func (l *page) start(at, prefix string) (string, bool) {
	if l.from <= at+prefix {
		return prefix, true
	}
	return strings.TrimPrefix(l.from, at), strings.HasPrefix(l.from, at+prefix)
}

// folder lists what is under the names with a prefix in one folder. A folder sorts as its name
// with a slash, and so after "name.txt". Until its turn comes it is on the stack waiting.
func (l *page) folder(dir filesystem.Ino, at, prefix string) error {
	from, ahead := l.start(at, prefix)
	if !ahead {
		return nil
	}
	waiting, err := l.foldersBefore(dir, from, prefix)
	serveBefore := func(name string) {
		for ; err == nil && len(waiting) > 0 && waiting[len(waiting)-1].Name+"/" < name; waiting = waiting[:len(waiting)-1] {
			err = l.add(at+waiting[len(waiting)-1].Name+"/", waiting[len(waiting)-1])
		}
	}
	for more := true; more && err == nil; {
		var entries []filesystem.Entry
		count := max(fewestEntries, l.request.Limit+1-len(l.shown))
		if entries, err = l.ReadDir(l.ctx, dir, from, count); err == nil && len(entries) == 0 && from == "" && at != "" {
			return l.show(at, filesystem.Entry{Ino: dir})
		}
		more = len(entries) == count
		for _, e := range entries {
			if !strings.HasPrefix(e.Name, prefix) {
				more = false
				break
			}
			if serveBefore(e.Name); err == nil && e.Kind == filesystem.Directory {
				waiting = append(waiting, e)
			} else if err == nil && e.Kind == filesystem.Regular {
				err = l.add(at+e.Name, e)
			}
			from = e.Name + "\x00"
		}
		// What a common prefix stands for is skipped, not read.
		skipTo, _ := l.start(at, prefix)
		from = max(from, skipTo)
	}
	// A folder that has been removed meanwhile has nothing more.
	if serveBefore(record.Hidden); isAbsent(err) {
		return nil
	}
	return err
}

// foldersBefore finds the folders whose names are less than from, and whose paths may not be.
func (l *page) foldersBefore(dir filesystem.Ino, from, prefix string) (found []filesystem.Entry, err error) {
	if from != "" {
		// Only a read from the start is sure to see the latest changes, and later ones go by it.
		_, err = l.ReadDir(l.ctx, dir, "", 1)
	}
	for end := len(prefix); err == nil && end < len(from) && !strings.Contains(from[:end], "/"); end++ {
		if from[end] > '/' || !isName(from[:end]) {
			continue
		}
		var attr filesystem.Attr
		if attr, err = l.Lookup(l.ctx, dir, from[:end]); isAbsent(err) {
			err = nil
		} else if err == nil && attr.IsDir() {
			found = append(found, filesystem.Entry{Name: from[:end], Ino: attr.Ino, Kind: filesystem.Directory})
		}
	}
	return found, err
}

// add lists a file, what a folder has, or the common prefix that stands for either.
func (l *page) add(name string, e filesystem.Entry) error {
	if len(name) > record.MaxNameBytes || !utf8.ValidString(name) {
		return nil
	}
	prefix, delimiter := l.request.Name, l.request.Delimiter
	if at := strings.Index(name[len(prefix):], delimiter); delimiter != "" && at >= 0 {
		return l.show(name[:len(prefix)+at+len(delimiter)], filesystem.Entry{})
	}
	if e.Kind == filesystem.Directory {
		return l.folder(e.Ino, name, "")
	}
	return l.show(name, e)
}

// show takes a zero entry for a common prefix.
func (l *page) show(name string, e filesystem.Entry) error {
	switch {
	case name < l.from:
		return nil
	case len(l.shown) == l.request.Limit:
		l.listing.Next = name
		return errPageFull
	}
	l.listing.Entries, l.shown = append(l.listing.Entries, api.Listed{Name: name, Prefix: e.Ino == 0}), append(l.shown, e)
	if l.from = name + "\x00"; e.Ino == 0 {
		l.from = name + record.Hidden
	}
	return nil
}

// describeAll gives the entries their summaries, and drops those whose files have been freed meanwhile.
func (l *page) describeAll() error {
	objects := slices.DeleteFunc(slices.Clone(l.shown), func(e filesystem.Entry) bool { return e.Ino == 0 })
	attrs, err := l.StatAll(l.ctx, objects)
	if err != nil {
		return err
	}
	notes := sched.NewGroup(l.service.rt, notesAtOnce)
	for i := range l.listing.Entries {
		listed := &l.listing.Entries[i]
		if listed.Prefix {
			continue
		}
		attr := attrs[0]
		if attrs = attrs[1:]; attr.Ino != 0 {
			_ = notes.Go(func() error {
				v, err := l.describe(attr)
				listed.Summary = v.Summary()
				listed.Summary.Versions, listed.Summary.TotalSize = 1, v.Size
				return err
			})
		}
	}
	err = notes.Wait()
	l.listing.Entries = slices.DeleteFunc(l.listing.Entries, func(listed api.Listed) bool { return !listed.Prefix && listed.Summary.Revision == 0 })
	return err
}
