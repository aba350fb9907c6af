package filesystem

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
)

// The ring may answer with any state from before the local changes, and the cache must show the latest.
func TestItemsMergeLocalChangesWithOlderReads(t *testing.T) {
	for seed := range uint64(300) {
		random := rand.New(rand.NewPCG(seed, 0))
		someKey := func() string { return fmt.Sprintf("d%02d", random.IntN(40)) }
		stored := map[string][]byte{}
		for range 20 {
			stored[someKey()] = []byte("stored")
		}
		known, model := newItems(false), maps.Clone(stored)
		from := func(values map[string][]byte, first string, limit int) (found []item) {
			for _, key := range slices.Sorted(maps.Keys(values)) {
				if key >= first && values[key] != nil && len(found) < limit {
					found = append(found, item{key: key, value: values[key]})
				}
			}
			return found
		}
		for step := range 60 {
			key := someKey()
			if random.IntN(2) == 0 {
				model[key] = [][]byte{nil, fmt.Append(nil, step)}[random.IntN(2)]
				known.set(key, model[key])
				continue
			}
			limit := 1 + random.IntN(6)
			got, unknown := known.collect(nil, key, after(entryItem), limit)
			for ; unknown != ""; got, unknown = known.collect(got, unknown, after(entryItem), limit) {
				found, to := from(stored, unknown, 3), lastItem
				if len(found) == 3 {
					to = found[2].key
				}
				known.learn(unknown, to, found)
			}
			if want := from(model, key, limit); !slices.EqualFunc(got, want, func(a, b item) bool { return a.key == b.key && bytes.Equal(a.value, b.value) }) {
				t.Fatalf("seed %d, from %s: got %v, want %v", seed, key, got, want)
			}
		}
	}
}
