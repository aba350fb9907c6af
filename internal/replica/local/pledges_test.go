package local

import (
	"fmt"
	"path/filepath"
	"testing"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/model/paxos"
	"github.com/ringstore/ringstore/storage"
	"github.com/ringstore/ringstore/storage/pool"
)

func TestAPledgeOutlastsItsPlaceInMemoryAndARestart(t *testing.T) {
	engine, err := pool.Create(pool.Options{Devices: []pool.Device{{Path: filepath.Join(t.TempDir(), "pool")}}})
	if err != nil {
		t.Fatal(err)
	}
	defer engine.Close()
	var rt sched.System
	defer rt.Wait()
	open := func() *Shelf {
		store, err := Open(&rt, engine)
		if err != nil {
			t.Fatal(err)
		}
		return store.Shelf(storage.DefaultClass)
	}
	pledges := func(shelf *Shelf, name int, ballot paxos.Ballot) bool {
		report, err := shelf.Pledge(t.Context(), Key{Name: fmt.Sprint(name)}, ballot, paxos.Vote{})
		if err != nil {
			t.Fatal(err)
		}
		return report != nil && shelf.store.Secure(t.Context(), ballot)
	}

	shelf := open()
	if !pledges(shelf, 0, 100) || pledges(shelf, 0, 100) || !pledges(shelf, 1, 50) {
		t.Fatal("a pledge should bind its own record, and no other")
	}
	for name := 2; name < 2*maxPledges; name++ {
		if !pledges(shelf, name, paxos.Ballot(1000+name)) {
			t.Fatalf("pledge %d was refused", name)
		}
	}
	if kept := len(shelf.store.pledges.single); kept > maxPledges || pledges(shelf, 0, 100) {
		t.Errorf("with %d pledges in memory, the first no longer binds", kept)
	}
	if last := 2*maxPledges - 1; pledges(open(), last, paxos.Ballot(1000+last)) {
		t.Error("a ballot was pledged again after a restart")
	}
}
