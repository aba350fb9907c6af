package folder

import (
	"io/fs"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/ringstore/ringstore/client"
)

// The model looks at all names at once, which the arrangement must do without.
func TestArrangementAgreesWithAModel(t *testing.T) {
	shadowed := 0
	for seed := range uint64(2000) {
		random := rand.New(rand.NewPCG(seed, 0))
		var paths []string
		for range 12 {
			path := make([]byte, random.IntN(6))
			for i := range path {
				path[i] = "aaa//.-0"[random.IntN(8)]
			}
			paths = append(paths, string(path))
		}
		paths = slices.Compact(slices.Sorted(slices.Values(paths)))

		valid := func(path string) bool {
			clean := strings.TrimSuffix(path, "/")
			return path == "" || fs.ValidPath(clean) && clean != "."
		}
		var want []string
		for _, path := range paths {
			if slices.ContainsFunc(paths, func(other string) bool { return valid(other) && strings.HasPrefix(other, path+"/") }) {
				shadowed++
			} else if valid(path) {
				want = append(want, path)
			}
		}

		var order arrangement
		var accepted []string
		refused := 0
		accept := func(f file) error { accepted = append(accepted, f.path); return nil }
		for _, path := range paths {
			if err := order.add(file{path: path}, accept, func(file, error) { refused++ }); err != nil {
				t.Fatal(err)
			}
		}
		if err := order.end(accept); err != nil {
			t.Fatal(err)
		}
		if slices.Sort(accepted); !slices.Equal(accepted, want) || refused != len(paths)-len(want) {
			t.Fatalf("seed %d: of %q it accepted %q and refused %d, want %q", seed, paths, accepted, refused, want)
		}
	}
	if shadowed < 100 {
		t.Fatalf("only %d names met a folder of the same name", shadowed)
	}
}

func TestModeFormat(t *testing.T) {
	if got := (Attributes{Mode: 0o755 | fs.ModeSetuid}).AddTo(nil); len(got) != 2 || got["mode"] != "100755" || got["unix-mode"] != "100755" {
		t.Errorf("an executable's metadata is %v", got)
	}
	for text, want := range map[string]struct {
		kind kind
		mode fs.FileMode
	}{
		"100600": {regular, 0o600}, "106755": {regular, 0o755}, "120777": {link, usualFile}, "40777": {folder, usualFile},
		"": {regular, usualFile}, "755": {regular, usualFile}, "20666": {regular, usualFile}, "text": {regular, usualFile},
	} {
		if kind, mode := modeOf(client.Object{Metadata: map[string]string{"unix-mode": text}}); kind != want.kind || mode != want.mode {
			t.Errorf("%q is read as %o, %v; want %o, %v", text, kind, mode, want.kind, want.mode)
		}
	}
}
