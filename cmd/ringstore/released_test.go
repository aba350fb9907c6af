package main

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/tools/golden"
	"github.com/ringstore/ringstore/node"
)

func TestReleasedCommands(t *testing.T) {
	s := golden.Open(t)
	root := new(app).rootCommand()
	root.InitDefaultVersionFlag()
	s.Includes("commands and flags", usages(root, root.Name()))
	golden.Constants(s, "exit codes", exitDone, exitFailed, exitUsage, exitNotFound, exitCondition, exitUnavailable, exitDenied)
	checkPrintedJSON(t, s)

	// No one run prints all the optional fields.
	checkJSONOf[client.Entry](t, s, "a listed object")
	checkJSONOf[client.Blob](t, s, "a blob")
	checkJSONOf[client.Bucket](t, s, "a bucket")
	checkJSONOf[client.Key](t, s, "a key")
	checkJSONOf[client.Event](t, s, "an event")
	checkJSONOf[client.Status](t, s, "a status")
	checkJSONOf[client.Check](t, s, "a check")
	checkJSONOf[client.Location](t, s, "a location")
	checkJSONOf[client.Store](t, s, "a node's devices")
	checkJSONOf[client.Collected](t, s, "a collection")
	checkJSONOf[client.Scrubbed](t, s, "a scrub")
	checkJSONOf[changeReport](t, s, "a change")
	checkJSONOf[swarmReport](t, s, "a swarm")
	checkJSONOf[node.Setup](t, s, "a new node")
}

// usages lists each way to name the command, each of its flags, and the same for its subcommands.
func usages(command *cobra.Command, path string) []string {
	lines := []string{path}
	add := func(flag *pflag.Flag) {
		value := " VALUE"
		if flag.NoOptDefVal != "" {
			value = ""
		}
		lines = append(lines, path+" --"+flag.Name+value)
		if flag.Shorthand != "" {
			lines = append(lines, path+" -"+flag.Shorthand+value)
		}
	}
	command.LocalFlags().VisitAll(add)
	command.InheritedFlags().VisitAll(add)
	for _, child := range command.Commands() {
		for _, name := range append([]string{child.Name()}, child.Aliases...) {
			lines = append(lines, usages(child, path+" "+name)...)
		}
	}
	return lines
}

func checkPrintedJSON(t *testing.T, s *golden.Samples) {
	sh, dir := inRing(t), t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "file"), []byte("data"), 0o644); err != nil {
		t.Fatal(err)
	}
	sh.bucket("released", "--history", "5")
	t.Cleanup(func() { sh.run("", "key", "rm", "released") })
	blob := "released/" + strings.TrimSpace(sh.feed("blob", "blob", "put", "-", "released"))
	fillIn := strings.NewReplacer("FOLDER", dir, "BLOB", blob)
	const transaction = `{"put": [{"object": "released/other", "text": "text"}]}`
	for _, line := range []string{
		"version", "put - released/a --meta m=v --ttl 1h", "get released/a FOLDER/a", "stat released/a", "cp released/a released/b",
		"truncate released/b 1", "rm released/b", "restore released/b", "history released/b", "ls released",
		"put -r FOLDER released/tree", "get -r released/tree FOLDER/back", "rm -r released/tree", "txn -",
		"blob put - released", "blob stat BLOB", "blob ls released", "lookup released/a",
		"bucket set released --history 6", "bucket ls", "key create released", "key allow released released read", "key ls", "key rm released",
		"member ls", "member set node1 --zone attic --dry-run", "invite", "device ls", "status --wait", "doctor", "dashboard",
		"bench --count 2 --load put --bucket released", "bucket empty released", "bucket rm released --force",
	} {
		args := append(strings.Fields(line), "--json")
		for i := range args {
			args[i] = fillIn.Replace(args[i])
		}
		// Only the output counts, since doctor fails on a machine that is short of space.
		_, stdout, stderr := sh.run(transaction, args...)
		if !json.Valid([]byte(stdout)) {
			t.Fatalf("%s printed %q and %q", line, stdout, stderr)
		}
		s.Includes("JSON of "+line, slices.DeleteFunc(jsonFields(t, []byte(stdout)), varying.MatchString))
	}
}

// varying matches the fields that a run may lack, according to what the ring is doing.
var varying = regexp.MustCompile(`\.(work|findings|moves|route)\b|clones\[\]\.revision`)

func checkJSONOf[T any](t *testing.T, s *golden.Samples, name string) {
	text, err := json.Marshal(golden.Filled[T]())
	if err != nil {
		t.Fatal(err)
	}
	s.Includes("JSON of "+name, jsonFields(t, text))
}

// filledKey matches the keys that golden.Filled gives to maps.
var filledKey = regexp.MustCompile(`^s\d+$`)

// jsonFields gives the path and the kind of each plain value in the text.
func jsonFields(t *testing.T, text []byte) (lines []string) {
	var visit func(path string, value any)
	visit = func(path string, value any) {
		switch value := value.(type) {
		case map[string]any:
			for name, field := range value {
				visit(path+"."+filledKey.ReplaceAllString(name, "KEY"), field)
			}
		case []any:
			for _, element := range value {
				visit(path+"[]", element)
			}
		case float64:
			lines = append(lines, path+" number")
		case string, bool:
			lines = append(lines, fmt.Sprintf("%s %T", path, value))
		}
	}
	var value any
	if err := json.Unmarshal(text, &value); err != nil {
		t.Fatal(err)
	}
	visit("", value)
	slices.Sort(lines)
	return slices.Compact(lines)
}
