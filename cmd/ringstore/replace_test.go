package main

import (
	"strings"
	"testing"
)

func TestADeadMachineIsReplacedAtItsOwnAddress(t *testing.T) {
	s, a := foundRing(t)
	a.start().ready()
	s.joiner("b").start().ready()
	dead := s.joiner("c").start().ready()
	text := strings.Repeat("more than fits in a record. ", 10_000)
	s.ok("bucket", "create", "b")
	s.feed(text, "put", "-", "b/k")
	s.ok("status", "--wait")
	dead.stop()

	s.fails(1, "add a node first", "remove", "c")
	s.joiner("d", "--listen", dead.config().Listen).start().ready()
	s.ok("remove", "c")
	s.ok("status", "--wait")
	a.stop()
	s.prints(text, "get", "b/k", "-")
}

func TestAJoinThatNeedsADeadMachineSaysSo(t *testing.T) {
	// With a third zone, some sectors of a bucket of two clones move into the attic.
	s, a := foundRing(t, "--zone", "attic")
	a.start().ready()
	s.joiner("b", "--zone", "attic").start().ready()
	s.joiner("c", "--zone", "cellar").start().ready()
	dead := s.joiner("d", "--zone", "attic").start().ready()
	s.ok("bucket", "create", "b", "--clones", "2")
	s.feed("text", "put", "-", "b/k")
	s.ok("status", "--wait")
	dead.stop()

	joiner := s.joiner("e", "--zone", "garage").start()
	const reason, remedy = "waiting for d, which is down and must take over some data", "`ringstore remove d`"
	awaitText(t, reason, joiner.logged)
	mentions(t, joiner.logged(), remedy)
	mentions(t, s.ok("status"), "joining", reason, remedy)

	s.ok("remove", "d")
	joiner.ready()
	mentions(t, s.ok("status", "--wait"), "4 nodes")
	s.prints("text", "get", "b/k", "-")
}
