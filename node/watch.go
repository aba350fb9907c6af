package node

import (
	"errors"
	"io/fs"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/sdk/profile"
	"github.com/ringstore/ringstore/ring"
)

const (
	watchEvery = 500 * time.Millisecond
	// A list of more than promptlySaved members is saved at most at saveEvery: that
	// spares many syncs in a burst of changes, and it still has enough to ask.
	promptlySaved = 8
	saveEvery     = 2 * time.Second
	// lingerFor lets a node that has left answer the requests that are on their way.
	lingerFor = 2 * time.Second
	// farewellFor is how long the way to a node that has left is kept, so that it
	// can be told.
	farewellFor = 10 * time.Second
	// refusalPatience outlasts the refusals of members that are only behind.
	refusalPatience = 3 * time.Second
	// A lasting trouble is logged after firstReminder, and then at reminderEvery.
	firstReminder = 5 * time.Second
	reminderEvery = time.Minute
)

// watcher does what follows from new ring versions, off the path of requests. It
// may skip versions.
type watcher struct {
	*Node
	seen *ringstate.State
	// saved is the members as the folder's files have them.
	saved   []profile.Node
	savedAt time.Time
	// departed has the time at which each node was first seen to be gone.
	departed map[ring.NodeID]time.Time

	wasReady                                         bool
	refused, alone, unready, faulty, choked, unsaved stretch
}

// watch runs until the node is closed, or is a member no more.
func (n *Node) watch() {
	w := &watcher{Node: n, departed: map[ring.NodeID]time.Time{}}
	ticker := time.NewTicker(watchEvery)
	defer ticker.Stop()
	for n.fate = w.look(); n.fate == nil; n.fate = w.look() {
		select {
		case <-n.adoptions:
		case <-ticker.C:
		case <-n.life.Done():
			w.save(n.core.Load().Catalog.State())
			return
		}
	}
	w.save(n.core.Load().Catalog.State())
	if errors.Is(n.fate, ErrLeft) {
		if c := n.core.Load(); c.Catalog.State().Member(n.folder.self()) == nil {
			_ = c.Catalog.Farewell(n.life) // fails only when the node is closed
		}
		sched.Sleep(n.life, &n.runtime, lingerFor)
	}
	close(n.gone)
}

// look returns the node's fate, once it has one.
func (w *watcher) look() error {
	state, self := w.core.Load().Catalog.State(), w.folder.self()
	if state != w.seen {
		w.noteChanges(state)
		w.seen = state
	}
	if time.Since(w.savedAt) >= saveEvery || len(w.saved) <= promptlySaved {
		w.save(state)
	}
	for node, since := range w.departed {
		if state.Admits(node) {
			delete(w.departed, node)
		} else if time.Since(since) > farewellFor || slices.Contains(state.Banned, node) {
			w.host.Disconnect(node)
			delete(w.departed, node)
		}
	}
	if err := departure(state, self); err != nil {
		return err
	}
	if w.refused.lasted(w.core.Load().Catalog.Refused(), refusalPatience) {
		// A leaver that was down when its handover ended has missed the news.
		if state.Member(self).Stage == ringstate.Leaving {
			return ErrLeft
		}
		return ErrRemoved
	}
	w.noteHealth(state)
	return nil
}

// departure says why a ring version has no place for the node, if it has none.
func departure(state *ringstate.State, self ring.NodeID) error {
	switch {
	case state.Admits(self):
		return nil
	case slices.Contains(state.Banned, self):
		return ErrRemoved
	}
	return ErrLeft
}

func (w *watcher) noteChanges(state *ringstate.State) {
	if w.seen == nil {
		return
	}
	for _, member := range state.Members {
		if old := w.seen.Member(member.ID); old == nil || w.seen.Standing(old) != state.Standing(member) {
			w.log.Info("the ring has changed", "node", member.Name, "is", state.Standing(member), "version", state.Version)
		}
	}
	for _, old := range w.seen.Members {
		if state.Member(old.ID) == nil {
			w.log.Info("the ring has changed", "node", old.Name, "is", "gone", "version", state.Version)
		}
		if w.seen.Admits(old.ID) && !state.Admits(old.ID) && old.ID != w.folder.self() {
			w.departed[old.ID] = time.Now()
		}
	}
}

func (w *watcher) noteHealth(state *ringstate.State) {
	ready := w.core.Load().Ready()
	if ready && !w.wasReady {
		w.wasReady = true
		w.log.Info("ready")
		close(w.ready)
	}
	// Until the ring has agreed to refill the store, no handover shows in its status.
	trouble := w.core.Load().Renewer.Trouble()
	if w.unready.every(!ready && trouble == nil && state.Phase == ringstate.Stable, firstReminder, reminderEvery) {
		w.log.Warn("waiting for the ring to take this node in, which needs a quorum of the other members: start them, or see `ringstore recover` if they are lost")
	}
	if w.alone.every(w.core.Load().Catalog.Alone(), firstReminder, reminderEvery) {
		w.log.Warn("no other member answers: start one; if they have all moved, put the new address of one in " + membersFile + " and restart this node; if they were all replaced, give --join a new token")
	}
	if ep := w.core.Load().Endpoint; w.choked.every(ep.Uploads.Choked() || ep.Downloads.Choked(), firstReminder, reminderEvery) {
		w.log.Info("clients' transfers are waiting their turn, because each chunk takes seconds to reach or leave its holders")
	}
	if w.faulty.every(trouble != nil, time.Second, reminderEvery) {
		w.log.Error("the store is in trouble", "kind", trouble.Kind, "cause", trouble.Cause, "remedy", trouble.Remedy)
	}
}

// save brings the list of members, and the profile if there is one, up to date.
func (w *watcher) save(state *ringstate.State) {
	edits := w.currentEdits(state)
	nodes := edits.Apply(profile.Members(state))
	if slices.EqualFunc(nodes, w.saved, profile.Node.Equal) {
		return
	}
	err := w.setMembersAside()
	if err == nil {
		err = w.folder.saveMembers(state.RingID, nodes)
	}
	if w.unsaved.every(err != nil, 0, reminderEvery) {
		w.log.Warn("cannot save the list of members", "error", err)
	}
	if err != nil {
		return
	}
	w.saved, w.savedAt = nodes, time.Now()
	path := w.folder.config.path(profileFile)
	client, err := profile.Load(path)
	if updated, changed := client.WithMembers(state, edits); err == nil && changed {
		err = updated.Save(path)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		w.log.Warn("cannot update the profile", "error", err)
	}
}

// stretch times how long a condition has held without a break.
type stretch struct{ since, noted time.Time }

func (s *stretch) lasted(holds bool, long time.Duration) bool {
	if !holds {
		*s = stretch{}
	} else if s.since.IsZero() {
		s.since = time.Now()
	}
	return holds && time.Since(s.since) >= long
}

// every reports true once the condition has lasted for first, and at each period then.
func (s *stretch) every(holds bool, first, period time.Duration) bool {
	if !s.lasted(holds, first) || !s.noted.IsZero() && time.Since(s.noted) < period {
		return false
	}
	s.noted = time.Now()
	return true
}
