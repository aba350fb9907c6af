package node_test

import (
	"os"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/node"
)

// awaitFile waits for a file of the folder to have one text and lack another.
func (m *machine) awaitFile(name, with, without string) {
	m.t.Helper()
	for deadline := time.Now().Add(3 * time.Minute); ; time.Sleep(20 * time.Millisecond) {
		text, _ := os.ReadFile(m.path(name)) // it may be about to be written
		if strings.Contains(string(text), with) && !strings.Contains(string(text), without) {
			return
		}
		if time.Now().After(deadline) {
			m.t.Fatalf("%s must have %q and not %q:\n%s", name, with, without, text)
		}
	}
}

func TestAnEditedProfileLeadsItsNodeToAMemberThatMoved(t *testing.T) {
	founder := setUp(t, newConfig(t)).start()
	c := founder.connect()
	other := joiner(t, c, node.Pool).start()
	must(t, c.Close())
	moved := map[*machine]string{}
	for _, m := range []*machine{founder, other} {
		m.stop()
		moved[m] = setUp(t, newConfig(t)).config().Listen
		m.write("node.yaml", strings.Replace(m.read("node.yaml"), m.Address(), moved[m], 1))
	}
	old := other.Address()
	founder.write("client.yaml", strings.Replace(founder.read("client.yaml"), old, moved[other], 1))
	founder.start()
	other.start()
	founder.awaitFile("client.yaml", moved[other], old)
	other.awaitFile("members.yaml", moved[founder], old)
	fill(t, founder.connect())
}

func TestAListOfMembersThatCannotBeReadIsKept(t *testing.T) {
	m := setUp(t, newConfig(t))
	for _, slip := range []string{"nodes:\n\t- id: tabbed\n", "nodes:\n  - name: without-id\n    addresses: [127.0.0.1:1]\n"} {
		m.write("members.yaml", slip)
		m.start()
		m.awaitFile("members.yaml", m.Address(), slip)
		if kept := m.read("members.yaml.rejected"); kept != slip {
			t.Errorf("kept %q, want %q", kept, slip)
		}
		m.stop()
	}
}
