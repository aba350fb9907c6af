package dashboard

import (
	"cmp"
	"encoding/binary"
	"encoding/hex"
	"slices"
	"strings"
	"time"

	"golang.org/x/text/unicode/norm"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
)

// stepTime is how long a call goes on through a folder's names. Its reply says where the next call
// is to start, so that a page can show progress and stop, and no folder is too large.
const stepTime = time.Second

// cursor is the least name that is still to be dealt with, in hex since it need not be UTF-8.
// It is empty at the start and at the end.
type cursor string

func cursorAt(name string) cursor { return cursor(hex.EncodeToString([]byte(name))) }

// names is a listing of the query's bucket and prefix, from its cursor on.
func (c *call) names() (api.List, error) {
	start, err := hex.DecodeString(c.query.Get("start"))
	if err != nil {
		return api.List{}, wire.Errorf(wire.Invalid, "the place to start from is not one that a node has given")
	}
	return api.List{Address: api.Address{Bucket: c.query.Get("bucket"), Name: c.query.Get("prefix")}, Start: string(start)}, nil
}

// scan visits pages of a listing for one step, or until visit wants no more.
func (c *call) scan(request api.List, visit func([]api.Listed) (more bool)) (cursor, error) {
	for began := time.Now(); ; {
		page, err := c.session.List(c.ctx, request)
		if err != nil {
			return "", err
		}
		if request.Start = page.Next; !visit(page.Entries) || page.Next == "" || time.Since(began) > stepTime {
			return cursorAt(page.Next), nil
		}
	}
}

// order is "name", "size" or "time", with a minus before it for the greatest first.
type order string

var orders = []order{"name", "-name", "size", "-size", "time", "-time"}

// rank is a text that sorts as the entries do. No two have the same.
func (o order) rank(listed *api.Listed) string {
	var key []byte
	switch strings.TrimPrefix(string(o), "-") {
	case "size":
		key = binary.BigEndian.AppendUint64(key, uint64(listed.Summary.Size))
	case "time":
		key = binary.BigEndian.AppendUint64(key, uint64(listed.Summary.Modified)^1<<63)
	}
	if key = append(key, listed.Name...); o[0] == '-' {
		for i := range key {
			key[i] = ^key[i]
		}
		// The last letter puts a name after the longer ones that begin with it.
		return hex.EncodeToString(key) + "z"
	}
	return hex.EncodeToString(key)
}

type ranked struct {
	Name     string          `json:"name"`
	Prefix   bool            `json:"prefix,omitempty"`
	Revision client.Revision `json:"revision,omitzero"`
	Size     int64           `json:"size"`
	Modified time.Time       `json:"modified,omitzero"`
	Deleted  bool            `json:"deleted,omitempty"`
	Rank     string          `json:"rank"`
}

func rankedOf(listed *api.Listed, rank string) ranked {
	s := &listed.Summary
	entry := ranked{Name: listed.Name, Prefix: listed.Prefix, Revision: client.Revision(s.Revision), Size: s.Size, Deleted: !listed.Prefix && s.Revision == 0, Rank: rank}
	if s.Modified != 0 {
		entry.Modified = time.Unix(0, s.Modified).UTC()
	}
	return entry
}

// findings are the first entries, by rank, among the names that one step has scanned.
type findings struct {
	Entries []ranked `json:"entries"`
	Scanned int      `json:"scanned"`
	// Next is empty once no later name can be among the first.
	Next cursor `json:"next,omitempty"`
}

// folded makes equal the spellings that differ in case, or in how an accent is encoded.
func folded(text string) string { return norm.NFC.String(strings.ToLower(text)) }

// find lists a folder, or with a match searches all names under it, in any order. It leaves out
// the ranks up to the query's "after", and the object that stands for the folder itself.
func find(c *call) (findings, error) {
	request, badStart := c.names()
	limit, badLimit := c.number("limit", pageEntries, api.MaxListed)
	by, after, match := order(cmp.Or(c.query.Get("order"), "name")), c.query.Get("after"), folded(c.query.Get("match"))
	if err := cmp.Or(badStart, badLimit); err != nil {
		return findings{}, err
	} else if !slices.Contains(orders, by) {
		return findings{}, wire.Errorf(wire.Invalid, "objects are sorted by name, size or time")
	}
	if request.Deleted = c.query.Has("deleted"); match == "" {
		request.Delimiter = "/"
	}
	// The ring lists by name, so this order alone needs no look at all names.
	asListed := by == "name"
	if last, err := hex.DecodeString(after); asListed && err == nil {
		request.Start = max(request.Start, string(last))
	}
	if asListed && match == "" {
		request.Limit = int(limit) + 2
	}
	found := findings{Entries: []ranked{}}
	full := func() bool { return len(found.Entries) == int(limit) }
	next, err := c.scan(request, func(page []api.Listed) bool {
		for i := range page {
			rest := strings.TrimPrefix(page[i].Name, request.Name)
			if rest == "" && strings.HasSuffix(request.Name, "/") || match != "" && !strings.Contains(folded(rest), match) {
				continue
			}
			if rank := by.rank(&page[i]); rank > after {
				found.Entries = append(found.Entries, rankedOf(&page[i], rank))
			}
		}
		slices.SortFunc(found.Entries, func(a, b ranked) int { return strings.Compare(a.Rank, b.Rank) })
		found.Entries, found.Scanned = found.Entries[:min(len(found.Entries), int(limit))], found.Scanned+len(page)
		return !asListed || !full()
	})
	if !asListed || !full() {
		found.Next = next
	}
	return found, err
}
