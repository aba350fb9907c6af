package sim

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/internal/sdk/table"
)

var buckets = []string{"one", "two"}

// template is written once, and then only copied.
var template = api.Address{Bucket: buckets[0], Name: "template"}

// workload is the clients, and what they have been told.
type workload struct {
	*world
	history history
	// hot names are changed all the time. Cold ones are written once, and deleted
	// at most once, so that a listing can be checked against them.
	hot     []api.Address
	cold    []*coldName
	writers int
	// revisions has what each revision was found to be, and lastSeen the latest
	// that any client has been told of for each name.
	revisions map[revisionOf]revision
	lastSeen  map[api.Address][]uint64
	// blocks are the chunks that objects are made of, few so that they are shared.
	blocks       []string
	templateData string

	// txnShare is the percentage of calls that are on several objects or a table.
	txnShare int
	// inTable has what is known of each key that was sent to the table.
	inTable map[string]presence
	// timed has the writes that must neither expire nor be removed, and early a sign that one did.
	timed []timedWrite
	early error
	// chronicled has the acknowledged revisions of the chronicle.
	chronicled []*keptVersion
	// stormVersion is the ring version at which the faults began.
	stormVersion uint64
	stormEnds    time.Duration
	// feeds is nil in a run with no replica or webhook.
	feeds *following
}

type coldName struct {
	address api.Address
	// These are the times of acknowledgements, and of the start of a deletion.
	written, deleting, deleted time.Duration
}

type revisionOf struct {
	address  api.Address
	revision uint64
}

type revision struct {
	object
	// read says that the data is known.
	read bool
}

func newWorkload(w *world) *workload {
	l := &workload{world: w, history: history{}, revisions: map[revisionOf]revision{}, lastSeen: map[api.Address][]uint64{}}
	draw := w.streamOf("workload")
	for i := range 2 + 2*draw.random.IntN(3) {
		l.hot = append(l.hot, api.Address{Bucket: buckets[i%len(buckets)], Name: fmt.Sprintf("hot/%d", i/len(buckets))})
	}
	for i := range 5 {
		l.blocks = append(l.blocks, strings.Repeat(string(rune('a'+i)), shape.ChunkBytes))
	}
	l.txnShare, l.inTable = []int{0, 15, 15, 35}[draw.random.IntN(4)], map[string]presence{}
	l.templateData = strings.Join(l.blocks, "") + "end"
	return l
}

// user is one client.
type user struct {
	*workload
	stream
	self    *process
	session *session.Session
	table   *table.Table
}

func (l *workload) newUser(self *process, s *session.Session) *user {
	return &user{workload: l, stream: l.streamOf("workload/" + self.name), self: self, session: s}
}

func (u *user) work(until time.Duration, calls int) {
	think := max(until-u.now, 0) / time.Duration(calls)
	for range calls {
		// Calls come in bursts, so that they meet.
		if u.self.sleep(u.between(0, time.Millisecond)); u.chance(0.3) {
			u.self.sleep(u.between(0, 6*think))
		}
		if u.now > until {
			return
		}
		address := u.hot[u.random.IntN(len(u.hot))]
		switch pick := u.random.IntN(100); {
		case pick < 8:
			u.touchTimed()
		case pick < 28:
			u.get(address)
		case pick < 33:
			u.getEarlier(address)
		case pick < 40:
			u.touchCold()
		case pick < 45:
			u.list()
		case pick < 45+u.txnShare:
			u.transactSomehow(address.Name)
		default:
			u.change(address, u.someCall())
		}
	}
}

// someData is inline, one chunk, or a tree of chunks.
func (u *user) someData() string {
	tail := fmt.Sprint(u.writers)
	switch u.random.IntN(5) {
	case 0, 1:
		return tail
	case 2:
		return u.blocks[u.random.IntN(len(u.blocks))]
	}
	var data strings.Builder
	for range 1 + u.random.IntN(4) {
		data.WriteString(u.blocks[u.random.IntN(len(u.blocks))])
	}
	return data.String() + tail
}

func (u *user) someCall() call {
	verbs := []verb{verbPut, verbPut, verbPut, verbPut, verbDelete, verbDelete, verbDelete, verbAppend, verbAppend, verbWriteAt, verbTruncate}
	u.writers++
	c := call{verb: verbs[u.random.IntN(len(verbs))], writer: u.writers}
	switch c.verb {
	case verbPut:
		if c.data, c.ifAbsent = u.someData(), u.chance(0.25); u.chance(0.1) {
			c.data = u.templateData
		}
	case verbAppend:
		c.data = u.someData()
	case verbWriteAt:
		c.data, c.offset = u.someData(), u.random.IntN(5*shape.ChunkBytes)
	case verbTruncate:
		c.offset = u.random.IntN(4 * shape.ChunkBytes)
	}
	return c
}

func (u *user) someCondition(address api.Address, c *call) record.Condition {
	condition := record.Condition{Absent: c.ifAbsent}
	if seen := u.lastSeen[address]; len(seen) > 0 && !c.ifAbsent && u.chance(0.25) {
		condition.Revision = seen[len(seen)-1]
		c.ifWriter = u.revisions[revisionOf{address, condition.Revision}].writer
	}
	return condition
}

func (c call) metadata() map[string]string {
	return map[string]string{"writer": strconv.Itoa(c.writer)}
}

func (c call) on(address api.Address) (input calls) {
	input[slotOf(address)] = &c
	return input
}

func (u *user) change(address api.Address, c call) ending {
	ctx, condition := context.Background(), u.someCondition(address, &c)
	o := session.PutOptions{If: condition, Put: api.Put{Attributes: record.Attributes{Metadata: c.metadata()}}}
	source, began, result := strings.NewReader(c.data), u.now, outcome{ending: unknown}
	// If the client dies during the call, its outcome stays unknown.
	defer func() { u.history.add(address.Name, c.on(address), result, began, u.now) }()

	var made *record.Version
	var err error
	switch {
	case c.verb == verbPut && c.data == u.templateData && address != template:
		made, err = u.session.Copy(ctx, template, address, session.CopyOptions{If: condition, Adjust: func(_ *record.Version, put *api.Put) error {
			put.Metadata = o.Metadata
			return nil
		}})
	case c.verb == verbPut && address != template && u.chance(0.12):
		made, err = u.putInParts(address, c.data, o)
	case c.verb == verbPut:
		made, err = u.session.Put(ctx, address, source, o)
	case c.verb == verbAppend:
		made, err = u.session.Append(ctx, address, source, o)
	case c.verb == verbWriteAt:
		made, err = u.session.WriteAt(ctx, address, int64(c.offset), source, o)
	case c.verb == verbTruncate:
		made, err = u.session.Truncate(ctx, address, int64(c.offset), o)
	default:
		_, err = u.session.Delete(ctx, address, condition)
	}
	if result.ending = u.judge(address, c, err); result.ending == done && made != nil {
		u.saw(address, made.Revision, revision{object: object{writer: c.writer}})
	}
	return result.ending
}

func (u *user) judge(address api.Address, c call, err error) ending {
	u.report.Operations++
	u.logf("%s: %s #%d %s (%d bytes): %v", u.self.name, c.verb, c.writer, address, len(c.data), err)
	switch wire.CodeOf(err) {
	case 0:
		return done
	case wire.Condition, wire.NotFound:
		return refused
	case wire.Unavailable, wire.Unknown, wire.NoSpace, wire.Conflict, wire.Gone:
	default:
		u.fail("%s of %s: %v", c.verb, address, err)
	}
	u.report.Failed++
	return unknown
}

// saw checks that a revision is always the same write, with the same data.
func (l *workload) saw(address api.Address, number uint64, found revision) {
	key := revisionOf{address, number}
	known, seen := l.revisions[key]
	if seen && (known.writer != found.writer || known.read && found.read && known.data != found.data) {
		l.fail("revision %x of %s was %+v, and is now %+v", number, address, known, found)
	}
	if !seen {
		l.lastSeen[address] = append(l.lastSeen[address], number)
	}
	if !known.read {
		l.revisions[key] = found
	}
}

func (u *user) fetch(address api.Address, number uint64) (found object, err error) {
	var data strings.Builder
	var version record.Version
	err = u.session.Get(context.Background(), address, session.ReadOptions{Revision: number}, session.Range(0, -1), func(v *record.Version, _ session.Span) (io.Writer, error) {
		version = *v
		return &data, nil
	})
	if err == nil {
		found = u.found(address, &version, data.String())
		u.checkRange(address, version.Revision, found.data)
	}
	return found, err
}

// checkRange sometimes reads a few bytes of a revision again, in the background.
func (u *user) checkRange(address api.Address, revision uint64, whole string) {
	draw := u.streamOf("ranges")
	if u.now > u.stormEnds || len(whole) == 0 || !draw.chance(0.3) {
		return
	}
	from := draw.random.IntN(len(whole))
	want := whole[from:min(len(whole), from+1+draw.random.IntN(shape.ChunkBytes/2))]
	u.self.Go(func() {
		var got strings.Builder
		open := func(*record.Version, session.Span) (io.Writer, error) { return &got, nil }
		err := u.session.Get(context.Background(), address, session.ReadOptions{Revision: revision}, session.Range(int64(from), int64(len(want))), open)
		if isBug(err) || err == nil && got.String() != want {
			u.fail("revision %x of %s has %q from %d on, and a read of that gave %q, %v", revision, address, want, from, got.String(), err)
		}
	})
}

func (u *user) found(address api.Address, v *record.Version, data string) object {
	writer, _ := strconv.Atoi(v.Metadata["writer"])
	u.saw(address, v.Revision, revision{object: object{writer, data}, read: true})
	return object{writer, data}
}

func (u *user) get(address api.Address) ending {
	began, c := u.now, call{verb: verbGet}
	found, err := u.fetch(address, 0)
	result := outcome{ending: u.judge(address, c, err)}
	ending := result.ending
	if result.seen[slotOf(address)] = found; ending != unknown {
		result.ending = done
		u.history.add(address.Name, c.on(address), result, began, u.now)
	}
	return ending
}

func (u *user) getEarlier(address api.Address) {
	if u.chance(0.3) {
		u.removeEarlier(address)
	}
	if seen := u.lastSeen[address]; len(seen) > 0 {
		_, err := u.fetch(address, seen[max(0, len(seen)-1-u.random.IntN(3))])
		u.judge(address, call{verb: verbGet}, err)
	}
}

func (u *user) touchCold() {
	u.writers++
	if len(u.cold) > 0 && u.chance(0.35) {
		if name := u.cold[u.random.IntN(len(u.cold))]; name.written != 0 && name.deleting == 0 {
			name.deleting = u.now
			if u.change(name.address, call{verb: verbDelete, writer: u.writers}) == done {
				name.deleted = u.now
			}
		}
		return
	}
	name := &coldName{address: api.Address{Bucket: buckets[0], Name: fmt.Sprintf("cold/%d", u.writers)}}
	u.cold = append(u.cold, name)
	if u.change(name.address, call{verb: verbPut, writer: u.writers, data: u.someData()}) == done {
		name.written = u.now
	}
}

// list checks that a listing shows all that was acknowledged before it began.
func (u *user) list() {
	began, request := u.now, api.List{Address: api.Address{Bucket: buckets[0], Name: "cold/"}, Limit: 3}
	var names []string
	for more := true; more; more = request.Start != "" {
		page, err := u.session.List(context.Background(), request)
		if u.judge(request.Address, call{verb: "list"}, err) != done {
			return
		}
		for _, entry := range page.Entries {
			names = append(names, entry.Name)
		}
		request.Start = page.Next
	}
	if !slices.IsSorted(names) || len(slices.Compact(slices.Clone(names))) != len(names) {
		u.fail("a listing is out of order: %q", names)
	}
	for _, name := range u.cold {
		listed := slices.Contains(names, name.address.Name)
		if !listed && name.written != 0 && name.written < began && name.deleting == 0 || listed && name.deleted != 0 && name.deleted < began {
			u.fail("a listing that began at %s is wrong about %+v: %q", began, *name, names)
		}
	}
}
