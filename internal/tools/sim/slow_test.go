package sim

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/internal/sdk/table"
	"github.com/ringstore/ringstore/internal/sdk/txbuilder"
	"github.com/ringstore/ringstore/join"
	"github.com/ringstore/ringstore/ring"
)

// crawling loses nothing, but is so slow that nodes keep passing for frozen.
var crawling = weather{crawl: 900 * time.Millisecond}

func TestACrawlingRingFailsNoCommand(t *testing.T) {
	for name, script := range map[string]func(*scene){
		"objects": func(s *scene) {
			for i := range 12 {
				name, data := fmt.Sprint("o", i%3), text(fmt.Sprint(i), i%4)
				s.put(name, data)
				s.holds(name, data)
			}
		},
		"lookups": func(s *scene) {
			s.bucket("single", ringstate.Policy{Redundancy: ringstate.Redundancy{Clones: 1}})
			for i := range 30 {
				via, name := s.nodes[i%3], fmt.Sprint("single:o", i)
				located, err := s.session.Via(via.id).Lookup(ctx, at(name))
				s.must(err)
				want := slices.Compact([]ring.NodeID{via.id, s.holder(name, 0).id})
				s.expect(slices.Equal(located.Route, want), "the route is %v, want %v", located.Route, want)
			}
		},
		"buckets": func(s *scene) {
			for i := range 8 {
				s.bucket("again", cloned)
				s.put("again:o", "data")
				if i%2 == 0 {
					s.remove("again:o")
				}
				s.edit(api.Change{DeleteBucket: "again", Force: i%2 == 1})
			}
		},
		"transactions": func(s *scene) {
			s.must(sched.Each(s.self, 3, make([]int, 9), func(int) error {
				return errOf(txbuilder.Run(ctx, s.session, increment("x", "y")))
			}))
			s.holds("x", "9")
			s.holds("y", "9")
		},
		"a table": func(s *scene) {
			shared, err := table.Create(ctx, s.session, at("t"), "", 0)
			s.must(err)
			// Sixteen such values fill a leaf, sooner than its split can win.
			value := make([]byte, 16<<10)
			var writes []table.Write
			for i := range 48 {
				writes = append(writes, table.Write{Key: fmt.Sprint(i), Value: value})
			}
			s.must(sched.Each(s.self, 4, slices.Collect(slices.Chunk(writes, 2)), func(some []table.Write) error { return shared.Write(ctx, some) }))
			found := 0
			for _, scanErr := range shared.Scan(ctx, "", "") {
				found, err = found+1, errors.Join(err, scanErr)
			}
			s.expect(err == nil && found == len(writes), "the table has %d entries: %v", found, err)
		},
	} {
		t.Run(name, func(t *testing.T) {
			play(t, 3, cloned, func(s *scene) {
				s.weather = crawling
				script(s)
			})
		})
	}
}

// A client that gives up on a node sends the same change to another, and the first
// may go on at any later time.
func TestAttemptsAtOneDeletionAllSucceedAndSpareTheNextBucket(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		far := s.nodes[1].id
		s.distance = map[link]time.Duration{{far, s.nodes[0].id}: 20 * time.Millisecond, {far, s.nodes[2].id}: 20 * time.Millisecond}
		for head := time.Duration(0); head < 150*time.Millisecond; head += 3 * time.Millisecond {
			s.bucket("twice", ringstate.Policy{})
			change := api.Change{ID: s.self.Random() | 1, DeleteBucket: "twice", Force: true}
			created := false
			s.must(sched.Each(s.self, 2, []int{0, 1}, func(i int) error {
				s.self.sleep(time.Duration(1-i) * head)
				err := errOf(session.AskNode(ctx, s.session, api.ChangeMethod, s.nodes[i].id, change))
				if err == nil && !created {
					created = true
					s.bucket("twice", cloned)
				}
				return err
			}))
			s.must(errOf(s.session.Hello(ctx, true)))
			next, err := s.latest.NamedBucket("twice")
			s.expect(err == nil && next.Closing == 0, "with a head start of %s, the next bucket is %+v: %v", head, next, err)
			s.edit(api.Change{DeleteBucket: "twice"})
		}
	})
}

// A first attempt's refusal leaves no trace, so it does not bind the attempts after it.
func TestALateRefusalIsNotReportedWhileARetryMayYetSucceed(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		s.put("x", "old")
		first := s.holder("x", 0)
		far := s.as(adminKey, first)
		s.distance = map[link]time.Duration{{first.id, "guest"}: time.Second}
		for _, clone := range []int{1, 2} {
			s.distance[link{"guest", s.holder("x", clone).id}] = 1500 * time.Millisecond
		}
		s.self.Go(func() {
			s.self.sleep(200 * time.Millisecond)
			s.remove("x")
		})
		s.must(errOf(far.Put(ctx, at("x"), strings.NewReader("new"), session.PutOptions{If: record.Condition{Absent: true}})))
		s.holds("x", "new")
	})
}

// troubled is a transport on which writes end as each of the troubles in turn says.
type troubled struct {
	port
	troubles []func(to *node) error
}

func (t *troubled) Call(ctx context.Context, to ring.NodeID, request wire.Frame, timeout time.Duration) (wire.Frame, error) {
	if request.Method != api.WriteMethod.ID || len(t.troubles) == 0 {
		return t.port.Call(ctx, to, request, timeout)
	}
	trouble := t.troubles[0]
	t.troubles = t.troubles[1:]
	return wire.Frame{}, trouble(t.node(to))
}

// A client's patience begins to run when the first node fails it. The second then works on
// the command for longer than that, and answers pings, until it fails too.
func TestTimeThatANodeSpentOnACommandIsNotHeldAgainstTheNext(t *testing.T) {
	for name, strike := range map[string]func(*scene, *node){
		"it dies": func(s *scene, n *node) { s.crash(n) },
		"it freezes": func(s *scene, n *node) {
			n.process.frozenUntil = s.now + time.Minute
			s.self.sleep(time.Minute)
		},
	} {
		t.Run(name, func(t *testing.T) {
			play(t, 3, cloned, func(s *scene) {
				transport := &troubled{port{s.world, s.self, wire.Caller{Node: "guest", Credential: adminKey}}, []func(*node) error{
					func(*node) error { return wire.ErrNotSent },
					func(n *node) error {
						s.self.sleep(6 * time.Second)
						strike(s, n)
						return errBroken
					},
				}}
				client, err := session.Connect(ctx, ctx, session.Guest{Runtime: s.self, Transport: transport, Seeds: s.latest.Nodes()}, session.Options{Shape: shape})
				s.must(err)
				s.must(errOf(client.Put(ctx, at("x"), strings.NewReader("new"), session.PutOptions{})))
				s.holds("x", "new")
			})
		})
	}
}

func TestAFullMapIsNotBlamedWhenRoomCouldNotBeMade(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		for cause, want := range map[wire.Code]wire.Code{wire.Unavailable: wire.Unavailable, wire.Denied: wire.OverLimit} {
			_, err := txbuilder.Run(ctx, s.session, func(tx *txbuilder.Tx) error {
				for i := range 17 {
					tx.SetEntry(at("map"), fmt.Sprint(i), make([]byte, 16<<10), 0)
				}
				tx.WhenFull(at("map"), func() error { return cause })
				return nil
			})
			s.fails(err, want, fmt.Sprint("after the error ", cause))
		}
	})
}

func TestOneMemberThatIsBehindDoesNotSpeakForTheRing(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		behind := s.node(s.latest.Voters().Nodes[2])
		s.cut, s.distance = map[link]bool{}, map[link]time.Duration{}
		for _, n := range s.nodes {
			if n != behind {
				s.cut[link{n.id, behind.id}], s.distance[link{"guest", n.id}] = true, 3500*time.Millisecond
			}
		}
		s.edit(api.Change{CreateKey: &ringstate.Key{ID: "new", Name: "new", Secret: secret}})
		s.as("new", nil)
		s.expect(behind.core.Catalog.Version() < s.latest.Version, "%s is not behind", behind.id)
	})
}

// refusesOnce is a transport on which one member has yet to hear of the caller.
type refusesOnce struct {
	port
	behind ring.NodeID
}

func (r *refusesOnce) Call(ctx context.Context, to ring.NodeID, request wire.Frame, timeout time.Duration) (wire.Frame, error) {
	if to == r.behind {
		r.behind = ""
		return wire.Frame{}, wire.ErrRefused
	}
	return r.port.Call(ctx, to, request, timeout)
}

func TestATokenIsWrongOnlyOnceEveryMemberHasRefusedIt(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		asked := s.nodes[0]
		apply := func(credential string, members ...ring.NodeID) error {
			joiner := rpc.New(ctx, s.self, "", &refusesOnce{port{s.world, s.self, wire.Caller{Node: "joiner", Credential: credential}}, asked.id})
			joiner.Versions = asked.core.Catalog
			traits, contact := ringstate.Traits{Name: "joiner", Weight: 1}, ringstate.Contact{Addresses: []string{"joiner"}}
			return errOf(join.Apply(ctx, joiner, members, join.Application{Traits: traits, Contact: contact, Store: 1, Free: 1 << 30, Supports: asked.core.Catalog.Supports()}))
		}
		s.fails(apply("unknown", s.nodeIDs()...), wire.Denied, "a wrong token")
		s.fails(apply("unknown", asked.id, "gone"), wire.Denied, "a wrong token, with a member down")
		s.must(apply(invitation, asked.id, "gone"))
	})
}
