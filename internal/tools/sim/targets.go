package sim

import (
	"cmp"
	"context"
	"crypto/md5"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/internal/upkeep/deliver"
	"github.com/ringstore/ringstore/ring"
)

// targets is what the nodes call: a webhook, and a store for replicas. Calls get lost, answers
// get lost, and a write may arrive long after its sender has given it up.
type targets struct {
	*world
	stream
	// ringed makes the store this ring itself, as a stand-in for another ring whose nodes fail
	// too. Otherwise it is a plain store, which checks conditions only if strict.
	ringed, strict bool
	// mishaps is the share of the calls that go wrong, and lateness the longest that a write is on its way.
	mishaps   float64
	lateness  time.Duration
	awayUntil time.Duration
	// blocked is a node that cannot reach them.
	blocked ring.NodeID
	// stalls, if set, holds a call about a replica's object up for as long as it says so.
	stalls func(about api.Address, writing bool) bool
	// refused, if set, begins the names that they answer with an error.
	refused string
	calls   int
	// onTheirWay counts the late writes that have yet to arrive.
	onTheirWay int
	// stored has all that the plain store has been given for each name, oldest first. Nil is a deletion.
	stored map[string][]*string
	// heard has the events of each bucket and name, as they came.
	heard map[api.Address][]heardEvent
}

type heardEvent struct {
	name    string
	stamp   uint64
	dropped int64
}

func (w *world) newTargets() *targets {
	return &targets{world: w, stream: w.streamOf("targets"), stored: map[string][]*string{}, heard: map[api.Address][]heardEvent{}}
}

// uplinkToTargets is one process's deliver.Network.
type uplinkToTargets struct {
	*targets
	node    *node
	process *process
}

// networkFor is nil in a run without targets, whose nodes then do nothing for them.
func (w *world) networkFor(n *node, p *process) deliver.Network {
	if w.targets == nil {
		return nil
	}
	return uplinkToTargets{w.targets, n, p}
}

func (t *targets) refuses(name string) bool {
	return t.refused != "" && strings.HasPrefix(name, t.refused)
}

var (
	errRefused  = &deliver.Failure{Status: http.StatusForbidden, Text: "refused"}
	errNoAnswer = &deliver.Failure{Text: "no answer"}
	errChanged  = &deliver.Failure{Status: http.StatusPreconditionFailed, Text: "the object has changed"}
)

// call carries a request to its target, where serve runs at once, later or never.
func (u uplinkToTargets) call(mayBeLate bool, serve func() error) error {
	u.calls++
	u.process.sleep(u.between(time.Millisecond, 30*time.Millisecond))
	if u.now < u.awayUntil || u.blocked == u.node.id {
		return errNoAnswer
	}
	if !u.chance(u.mishaps) {
		defer u.process.sleep(u.between(time.Millisecond, 30*time.Millisecond))
		return serve()
	}
	switch u.random.IntN(3) {
	case 0:
		return errRefused
	case 1:
		if mayBeLate {
			u.onTheirWay++
			u.report.Faults["late write"]++
			u.after(u.between(time.Millisecond, u.lateness), func() { _, u.onTheirWay = serve(), u.onTheirWay-1 })
			return errNoAnswer
		}
	}
	_ = serve() // the answer is lost
	return errNoAnswer
}

func (u uplinkToTargets) Post(_ context.Context, _ *ringstate.Target, _ string, _ time.Time, body []byte) error {
	var message struct {
		Records []struct {
			EventName     string
			DroppedEvents int64
			S3            struct {
				Bucket struct{ Name string }
				Object struct{ Key, Sequencer string }
			}
		}
	}
	if err := json.Unmarshal(body, &message); err != nil {
		return err
	}
	return u.call(false, func() error {
		for _, e := range message.Records {
			if u.refuses(e.S3.Object.Key) {
				return errRefused
			}
			stamp, _ := strconv.ParseUint(e.S3.Object.Sequencer, 16, 64) // zero matches no write
			at := api.Address{Bucket: e.S3.Bucket.Name, Name: e.S3.Object.Key}
			u.heard[at] = append(u.heard[at], heardEvent{e.EventName, stamp, e.DroppedEvents})
		}
		return nil
	})
}

func (u uplinkToTargets) Replica(_ *ringstate.Target, bucket string) deliver.Replica {
	return simulatedReplica{u, bucket}
}

type simulatedReplica struct {
	uplinkToTargets
	bucket string
}

// copyOf describes the plain store's object.
func (t *targets) copyOf(name string) deliver.Copy {
	history := t.stored[name]
	if len(history) == 0 || history[len(history)-1] == nil {
		return deliver.Copy{Marker: len(history) > 0}
	}
	data := *history[len(history)-1]
	return deliver.Copy{Exists: true, Size: int64(len(data)), ETag: fmt.Sprintf("%x", md5.Sum([]byte(data)))}
}

func (r simulatedReplica) session(origin ringstate.Origin) *session.Session {
	return r.node.core.Session(adminKey, session.Options{Caller: &api.Caller{Origin: origin}})
}

func failureOf(err error) error {
	switch wire.CodeOf(err) {
	case 0:
		return nil
	case wire.Condition, wire.NotFound:
		return errChanged
	}
	return &deliver.Failure{Status: http.StatusServiceUnavailable, Text: err.Error()}
}

func (r simulatedReplica) stall(name string, writing bool) {
	for r.stalls != nil && r.stalls(api.Address{Bucket: r.bucket, Name: name}, writing) {
		r.process.sleep(100 * time.Millisecond)
	}
}

func (r simulatedReplica) Stat(ctx context.Context, name string, origin ringstate.Origin) (c deliver.Copy, err error) {
	r.stall(name, false)
	err = r.call(false, func() error {
		if r.refuses(name) {
			return errRefused
		}
		if !r.ringed {
			c = r.copyOf(name)
			return nil
		}
		v, err := r.session(origin).Stat(ctx, api.Address{Bucket: r.bucket, Name: name}, session.ReadOptions{Deletions: true})
		if err == nil {
			c = deliver.Copy{Exists: !v.Deleted, Marker: v.Deleted}
		}
		if c.Exists {
			c.Size, c.ETag, c.Revision, c.Own, c.Modified, c.State = v.Size, v.ETag, v.Revision, v.Origin == 0, v.Modified, v.Mirrored
			c.Ours = v.Origin == origin
		}
		if b, _ := r.latest.NamedBucket(r.bucket); b != nil && errors.Is(cmp.Or(err, error(wire.NotFound)), wire.NotFound) {
			c.Bucket, err = r.latest.OriginOf(b.ID), nil
		}
		return failureOf(err)
	})
	return c, err
}

// write stores data, or with nil deletes.
func (r simulatedReplica) write(ctx context.Context, w deliver.Write, data *string) (made deliver.Copy, err error) {
	r.stall(w.Name, true)
	err = r.call(!r.ringed, func() error {
		if !r.ringed {
			if now := r.copyOf(w.Name); r.strict && (now.Exists != w.Over.Exists || now.ETag != w.Over.ETag) {
				return errChanged
			}
			r.stored[w.Name] = append(r.stored[w.Name], data)
			made = r.copyOf(w.Name)
			return nil
		}
		s, at, condition := r.session(w.Origin), api.Address{Bucket: r.bucket, Name: w.Name}, record.Condition{Absent: !w.Over.Exists, Revision: w.Over.Revision}
		if data == nil {
			_, err := s.Delete(ctx, at, condition)
			return failureOf(err)
		}
		v, err := s.Put(ctx, at, strings.NewReader(*data), session.PutOptions{If: condition})
		if err == nil {
			made = deliver.Copy{Exists: true, ETag: v.ETag, Revision: v.Revision}
		}
		return failureOf(err)
	})
	return made, err
}

func (r simulatedReplica) Delete(ctx context.Context, w deliver.Write) error {
	_, err := r.write(ctx, w, nil)
	return err
}

// These have nothing to do, since the workload sets no tags, and the store takes no parts and has no proxy.
func (r simulatedReplica) ConfirmAbsent(context.Context, string) error { return nil }
func (r simulatedReplica) Amend(context.Context, deliver.Write) error  { return nil }
func (r simulatedReplica) Abort(context.Context, string, string) error { return nil }

func (r simulatedReplica) Create(ctx context.Context, w deliver.Write) (deliver.Upload, error) {
	return &simulatedUpload{commit: func(data string) (deliver.Copy, error) { return r.write(ctx, w, &data) }}, nil
}

type simulatedUpload struct {
	strings.Builder
	commit func(string) (deliver.Copy, error)
}

func (u *simulatedUpload) ID() string                    { return "" }
func (u *simulatedUpload) Close() error                  { return nil }
func (u *simulatedUpload) Commit() (deliver.Copy, error) { return u.commit(u.String()) }
