package sim

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/ring"
)

var ctx = context.Background()

// scene is a scripted run on a calm network, with a bucket named b.
type scene struct {
	*user
	// sent counts the requests and replies of each method.
	sent map[uint16]int
}

// play runs the script under a few seeds.
func play(t *testing.T, size int, policy ringstate.Policy, script func(*scene)) {
	t.Helper()
	playOn(t, Options{}, size, policy, script)
}

func playOn(t *testing.T, options Options, size int, policy ringstate.Policy, script func(*scene)) {
	t.Helper()
	playSeeds(t, 3, options, size, policy, script)
}

// playOnce is for a long script.
func playOnce(t *testing.T, options Options, size int, policy ringstate.Policy, script func(*scene)) {
	t.Helper()
	playSeeds(t, 1, options, size, policy, script)
}

func playSeeds(t *testing.T, seeds uint64, options Options, size int, policy ringstate.Policy, script func(*scene)) {
	t.Helper()
	for seed := range seeds {
		s := &scene{sent: map[uint16]int{}}
		tap := func(_ time.Duration, _ ring.NodeID, frame wire.Frame) { s.sent[frame.Method]++ }
		options.Seed, options.Tap, options.Log = seed, tap, logged()
		_, err := simulate(options, func(w *world, self *process) error {
			admin, err := w.found(self, size)
			if err == nil {
				s.user = newWorkload(w).newUser(self, admin)
				s.bucket("b", policy)
				script(s)
			}
			return err
		})
		if err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
	}
}

// expect ends the script unless the condition holds.
func (s *scene) expect(holds bool, format string, args ...any) {
	if !holds {
		s.fail(format, args...)
		panic(killed{})
	}
}

func (s *scene) must(err error) { s.expect(err == nil, "%v", err) }

func (s *scene) fails(err error, code wire.Code, what string) {
	s.expect(errors.Is(err, code), "%s: got %v, want %v", what, err, code)
}

func errOf[T any](_ T, err error) error { return err }

func at(name string) api.Address {
	if bucket, rest, ok := strings.Cut(name, ":"); ok {
		return api.Address{Bucket: bucket, Name: rest}
	}
	return api.Address{Bucket: "b", Name: name}
}

func (s *scene) edit(change api.Change) *api.Changed {
	changed, err := s.session.Change(ctx, change)
	s.must(err)
	return changed
}

func (s *scene) bucket(name string, policy ringstate.Policy) {
	s.edit(api.Change{CreateBucket: &api.BucketPolicy{Name: name, Policy: policy}})
}

func (s *scene) tryPut(name, data string, o session.PutOptions) (*record.Version, error) {
	return s.session.Put(ctx, at(name), strings.NewReader(data), o)
}

func (s *scene) put(name, data string) *record.Version {
	v, err := s.tryPut(name, data, session.PutOptions{})
	s.must(err)
	return v
}

func (s *scene) remove(name string) {
	s.must(errOf(s.session.Delete(ctx, at(name), record.Condition{})))
}

func read(from *session.Session, name string, o session.ReadOptions) (string, error) {
	var data strings.Builder
	err := from.Get(ctx, at(name), o, session.Range(0, -1), func(*record.Version, session.Span) (io.Writer, error) { return &data, nil })
	return data.String(), err
}

func (s *scene) tryGet(name string) error { return errOf(read(s.session, name, session.ReadOptions{})) }

func (s *scene) holds(name, want string) {
	got, err := read(s.session, name, session.ReadOptions{})
	s.expect(err == nil && got == want, "%s: got %q, %v; want %q", name, got, err, want)
}

// text is data of about the given number of chunks, all of them distinct.
func text(tag string, chunks int) string {
	var data strings.Builder
	for i := 0; data.Len() < chunks*shape.ChunkBytes; i++ {
		fmt.Fprintf(&data, "%s %d,", tag, i)
	}
	return data.String()
}

// fill stores small and large objects, and returns the function that checks them.
func (s *scene) fill(bucket string) (check func()) {
	each := func(do func(name, data string)) {
		for i := range 16 {
			do(fmt.Sprintf("%s:o%d", bucket, i), text(fmt.Sprint(bucket, i), i%4))
		}
	}
	each(func(name, data string) { s.put(name, data) })
	return func() { each(s.holds) }
}

// rest lets the ring heal and collect, and checks that it holds just so many objects.
func (s *scene) rest(objects int) {
	s.must(s.settle())
	s.self.sleep(time.Second)
	found, err := s.audit()
	s.expect(err == nil && found == objects, "the audit found %d objects, not %d: %v", found, objects, err)
}

func (s *scene) await(what string, holds func() bool) {
	for deadline := s.now + 5*time.Minute; !holds(); s.self.sleep(time.Millisecond) {
		s.expect(s.now < deadline, "waited in vain for %s", what)
	}
}

func (s *scene) setTraits(n *node, change func(*ringstate.Traits)) error {
	traits := s.latest.Member(n.id).Traits
	change(&traits)
	return errOf(s.session.Change(ctx, api.Change{SetTraits: &api.NodeTraits{Node: string(n.id), Traits: traits}}))
}

// holder is the node with the object's clone of the given number.
func (s *scene) holder(name string, clone int) *node {
	bucket, err := s.latest.NamedBucket(at(name).Bucket)
	s.must(err)
	return s.node(s.latest.RecordHolding(bucket, at(name).Name).Old[clone])
}

// as opens a session that shows another key, or goes through one node.
func (s *scene) as(key string, via *node) *session.Session {
	options := session.Options{Shape: shape}
	if via != nil {
		options.Via = via.id
	}
	transport := port{s.world, s.self, wire.Caller{Node: "guest", Credential: key}}
	opened, err := session.Connect(ctx, ctx, session.Guest{Runtime: s.self, Transport: transport, Seeds: s.latest.Nodes()}, options)
	s.must(err)
	return opened
}
