package sim

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/replica/catalog"
	"github.com/ringstore/ringstore/internal/replica/local"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/internal/sdk/txbuilder"
	"github.com/ringstore/ringstore/ring"
)

// prefabricate starts a ring with real numbers of sectors and lengths of IDs, as if all its
// nodes had joined in one handover.
func (s *scene) prefabricate(size int) {
	var members []ringstate.Member
	for range size {
		n := s.addNode()
		n.id, n.traits = ring.NodeID(fmt.Sprintf("%052s", n.id)), ringstate.Traits{Name: n.traits.Name, Weight: 1}
		n.disk.open(s.self, s.streamOf("disk/"+string(n.id)))
		store, err := local.Open(s.self, n.disk)
		s.must(err)
		members = append(members, ringstate.Member{ID: n.id, Traits: n.traits, Contact: ringstate.Contact{Addresses: []string{string(n.id)}}, Store: store.Incarnation()})
	}
	state, err := ringstate.Found("simulated", ring.SectorBits, members[0], ringstate.Key{ID: adminKey, Name: adminKey, Secret: secret})
	s.must(err)
	for _, step := range []func(*ringstate.Draft){
		func(d *ringstate.Draft) {
			for _, m := range members {
				s.must(d.Admit(m.ID, m.Traits, m.Contact, m.Store))
			}
		},
		(*ringstate.Draft).Finish,
		func(d *ringstate.Draft) { d.RaisedTo = ringstate.HighestLevel },
		func(d *ringstate.Draft) {
			s.must(d.CreateBucket("b", ringstate.Policy{}, d.Key(adminKey), s.self.Now()))
		},
	} {
		state, _, err = state.Edit(state.Version, func(d *ringstate.Draft) error { step(d); return nil })
		s.must(err)
	}
	s.latest = state
	for _, n := range s.nodes {
		store, err := local.Open(s.self, n.disk)
		s.must(err)
		s.must(catalog.Save(store, state))
	}
	for _, n := range s.nodes {
		s.start(n)
	}
	s.session = s.connect(s.self, session.Options{})
}

// BenchmarkScale counts what a ring sends, requests and replies alike, the client's included.
func BenchmarkScale(b *testing.B) {
	const operations, quiet, frameBytes = 50, time.Minute, 37
	for _, size := range []int{10, 100, 1000} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			var all, bytes, foreground int
			tap := func(_ time.Duration, _ ring.NodeID, frame wire.Frame) {
				all, bytes = all+1, bytes+frameBytes+len(frame.Body)+len(frame.Bulk)
				// These are pings, ring versions and healing, as docs/protocols.md numbers them.
				if frame.Method >= 20 && (frame.Method < 50 || frame.Method >= 100) {
					foreground++
				}
			}
			_, err := simulate(Options{Tap: tap}, func(w *world, self *process) error {
				s := &scene{user: newWorkload(w).newUser(self, nil)}
				s.prefabricate(size)
				b.ReportMetric(float64(len(wire.Encode(s.latest))), "ring-B")
				measure := func(what string, count int, do func(name string)) {
					foreground = 0
					for i := range count {
						do(fmt.Sprint(i))
					}
					self.sleep(100 * time.Millisecond)
					b.ReportMetric(float64(foreground)/float64(count), what)
				}
				measure("create", operations, func(name string) { s.put(name, "1") })
				measure("get", operations, func(name string) { s.holds(name, "1") })
				measure("overwrite", operations, func(name string) { s.put(name, "2") })
				measure("transaction", operations, func(name string) {
					s.must(s.commit(func(tx *txbuilder.Tx) {
						tx.Put(at("x"+name), nil, api.Put{})
						tx.Put(at("y"+name), nil, api.Put{})
					}))
				})
				measure("list", 1, func(string) { s.must(errOf(s.session.List(ctx, api.List{Address: at("")}))) })
				measure("delete", operations, s.remove)

				s.must(sched.Each(self, 32, make([]int, 10*size), func(int) error {
					return errOf(s.session.Put(ctx, at(fmt.Sprint(s.random.Uint64())), strings.NewReader("1"), session.PutOptions{}))
				}))
				self.sleep(quiet)
				all, bytes = 0, 0
				self.sleep(quiet)
				b.ReportMetric(float64(all)/float64(size)/quiet.Seconds(), "idle-messages/node/s")
				b.ReportMetric(float64(bytes)/float64(size)/quiet.Seconds(), "idle-B/node/s")
				return nil
			})
			if err != nil {
				b.Fatal(err)
			}
		})
	}
}
