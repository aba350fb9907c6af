package integration

import (
	"encoding/binary"
	"fmt"
	"net"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/sdk/profile"
	"github.com/ringstore/ringstore/node"
)

func inUTF16(text string, order binary.AppendByteOrder) string {
	var encoded []byte
	for _, unit := range utf16.Encode([]rune("\ufeff" + text)) {
		encoded = order.AppendUint16(encoded, unit)
	}
	return string(encoded)
}

// set replaces a setting's line in the text of a node.yaml.
func set(t *testing.T, text, key, value string) string {
	t.Helper()
	line := regexp.MustCompile(`(?m)^` + key + `:.*$`)
	if !line.MatchString(text) {
		t.Fatalf("there is no %s in\n%s", key, text)
	}
	return line.ReplaceAllString(text, key+": "+value)
}

func TestConfigurationMeansWhatItSays(t *testing.T) {
	t.Parallel()
	r := newRing(t, 1)
	for name, encode := range map[string]func(string) string{
		"mark":    func(text string) string { return "\ufeff" + text },
		"crlf":    func(text string) string { return strings.ReplaceAll(text, "\n", "\r\n") },
		"utf16le": func(text string) string { return inUTF16(strings.ReplaceAll(text, "\n", "\r\n"), binary.LittleEndian) },
		"utf16be": func(text string) string { return inUTF16(text, binary.BigEndian) },
	} {
		n := r.initNode("--join", r.invite())
		path := filepath.Join(n.dir, "node.yaml")
		text := readFile(t, path)
		for key, value := range map[string]string{"zone": "küche-" + name, "weight": "1.5 TB", "cache": "512MiB", "scrub_every": "7d"} {
			text = set(t, text, key, value)
		}
		writeFile(t, path, encode(text), 0o600)
		n.start().awaitReady()

		edited := user{t: t, profile: filepath.Join(t.TempDir(), "client.yaml")}
		writeFile(t, edited.profile, encode(readFile(t, r.profile)), 0o600)
		got := nodeStatus(t, report[client.Status](edited, "status"), n.name)
		if got.Zone != "küche-"+name || got.Weight != 1_500_000_000_000>>20 {
			t.Errorf("%s: the node joined in the zone %q with a weight of %d MiB", name, got.Zone, got.Weight)
		}
		// These two show nowhere outside the node.
		if config, err := node.LoadConfig(n.dir); err != nil || config.Cache != 512<<20 || config.ScrubEvery != 7*24*time.Hour {
			t.Errorf("%s: the cache is %d bytes, and scrubs are %v apart (%v)", name, config.Cache, config.ScrubEvery, err)
		}
	}
}

func TestUnknownSettingIsNamed(t *testing.T) {
	t.Parallel()
	r := newRing(t, 1)
	n := r.nodes[0]
	n.stop()
	path := filepath.Join(n.dir, "node.yaml")
	text := readFile(t, path)
	writeFile(t, path, text+"scrub_evry: 1d\n", 0o600)
	n.start().exits(1, `"scrub_evry"`, `"scrub_every"`)
	writeFile(t, r.profile, readFile(t, r.profile)+"secret_kye: x\n", 0o600)
	r.run("status").exits(1, `"secret_kye"`, `"secret_key"`)
}

func TestTakenPortsAndFoldersAreNamed(t *testing.T) {
	t.Parallel()
	r := newRing(t, 1)
	r.ok("bucket", "create", "b")
	r.put("b/k", "text")
	n := r.nodes[0]
	program(t, "node", "--dir", n.dir).start().exits(1, n.dir, "in use")
	n.stop()
	n.init().start().exits(1, "has a node already")

	for _, address := range []string{n.listen, n.http} {
		squatter, err := net.Listen("tcp", address)
		must(t, err)
		n.start().exits(1, address, "in use")
		must(t, squatter.Close())
		// A fork in another test may have the socket for a moment yet.
		eventually(t, "the port to close", func() bool {
			conn, err := net.Dial("tcp", address)
			return err != nil || conn.Close() != nil
		})
	}
	n.start().awaitReady()
	r.has("b/k", "text")
}

func TestBadTokensAreNamed(t *testing.T) {
	t.Parallel()
	r := newRing(t, 1)
	good := r.invite("--once")
	r.newNode().init("--join", "hello").start().exits(2, "not a token", "ringstore invite")
	r.newNode().init("--join", good[:len(good)-9]).start().exits(2, "cut short")

	forged, err := profile.ParseToken(good)
	must(t, err)
	forged.Secret = strings.Repeat("X", 40)
	wrong := r.initNode("--join", forged.String()).start()

	expired := r.invite("--ttl", "1ns")
	r.newNode().init("--join", expired).start().exits(6, "expired", "ringstore invite")
	// The ring does not take the token's own word for its time.
	postdated, err := profile.ParseToken(expired)
	must(t, err)
	postdated.Expires = time.Now().Add(time.Hour)
	r.initNode("--join", postdated.String()).start().exits(6, "expired", "ringstore invite")

	r.initNode("--join", good).start().awaitReady()
	r.initNode("--join", good).start().exits(6, "has been used")
	wrong.exits(6, "token")
	if nodes := report[client.Status](r.user, "status").Nodes; len(nodes) != 2 {
		t.Errorf("the nodes are %+v, want the founder and one more", nodes)
	}
}

func TestUnreachableRingIsNamed(t *testing.T) {
	t.Parallel()
	for _, frozen := range []bool{false, true} {
		t.Run(fmt.Sprint("frozen=", frozen), func(t *testing.T) {
			t.Parallel()
			r := newRing(t, 1)
			founder, joiner := r.nodes[0], r.initNode("--join", r.invite())
			if frozen {
				founder.freeze()
			} else {
				founder.kill()
			}
			joiner.start()
			timed(t, "the client", func() { r.run("ls", "b").exits(5, "no node of the ring answers", founder.listen) })
			timed(t, "the joiner, after that", func() { joiner.exits(5, founder.listen) })
		})
	}
}
