package sim

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/ringstore/ringstore/internal/api"
)

// object is the model of one name. Each write has a number of its own, which it
// leaves in the object's metadata. Zero stands for an absent object.
type object struct {
	writer int
	data   string
}

type verb string

const (
	verbGet      verb = "get"
	verbPut      verb = "put"
	verbDelete   verb = "delete"
	verbAppend   verb = "append"
	verbWriteAt  verb = "write"
	verbTruncate verb = "truncate"
	// In a transaction, an object may be deleted if it is there, or only held.
	verbClear verb = "clear"
	verbHold  verb = "hold"
)

// call is what a client asked for.
type call struct {
	verb   verb
	writer int
	data   string
	offset int
	// ifAbsent and ifWriter are the call's conditions.
	ifAbsent bool
	ifWriter int
}

type ending string

const (
	done    ending = "done"
	refused ending = "refused"
	// unknown calls may take effect at any later time, or never.
	unknown ending = "unknown"
)

// outcome is what the client was told.
type outcome struct {
	ending ending
	seen   pair
}

// apply is the object after the call, if that can be made on this one.
func (c call) apply(o object) (next object, allowed bool) {
	needsObject := c.verb == verbDelete || c.verb == verbTruncate
	if c.ifAbsent && o.writer != 0 || c.ifWriter != 0 && o.writer != c.ifWriter || needsObject && o.writer == 0 {
		return o, false
	}
	padded := o.data + strings.Repeat("\x00", max(0, c.offset+len(c.data)-len(o.data)))
	switch c.verb {
	case verbPut:
		return object{c.writer, c.data}, true
	case verbAppend:
		return object{c.writer, o.data + c.data}, true
	case verbWriteAt:
		return object{c.writer, padded[:c.offset] + c.data + padded[c.offset+len(c.data):]}, true
	case verbHold:
		return o, true
	case verbTruncate:
		return object{c.writer, padded[:c.offset]}, true
	}
	return object{}, true
}

// The model is of a pair of names, so that it can tell whether a transaction on both
// took effect at one moment. An operation has a call for either, or for both.
type (
	pair  [2]object
	calls [2]*call
)

var model = porcupine.Model{
	Init: func() any { return pair{} },
	Step: func(state, input, output any) (bool, any) {
		before, result := state.(pair), output.(outcome)
		after, allowed := before, true
		for slot, c := range input.(calls) {
			switch {
			case c == nil:
			case c.verb == verbGet && result.seen[slot] != before[slot]:
				return false, before
			case c.verb == verbGet:
			default:
				next, ok := c.apply(before[slot])
				after[slot], allowed = next, allowed && ok
			}
		}
		if !allowed {
			return result.ending != done, before
		}
		return result.ending != refused, after
	},
}

// history is the operations on each pair, which is one name in both buckets.
type history map[string][]porcupine.Operation

func slotOf(address api.Address) int { return slices.Index(buckets, address.Bucket) }

func (h history) add(name string, input calls, result outcome, from, to time.Duration) {
	if result.ending == unknown {
		to = math.MaxInt64
	}
	h[name] = append(h[name], porcupine.Operation{Input: input, Output: result, Call: int64(from), Return: int64(to)})
}

// check reports a pair whose operations fit no order that respects real time.
func (h history) check() error {
	for _, name := range slices.Sorted(maps.Keys(h)) {
		if porcupine.CheckOperations(model, h[name]) {
			continue
		}
		var text strings.Builder
		for _, op := range h[name] {
			result := op.Output.(outcome)
			fmt.Fprintf(&text, "\n  %12s %12s  %s", time.Duration(op.Call), time.Duration(op.Return), result.ending)
			for slot, c := range op.Input.(calls) {
				if c != nil && c.verb == verbGet {
					fmt.Fprintf(&text, "; %s has #%d of %d bytes", buckets[slot], result.seen[slot].writer, len(result.seen[slot].data))
				} else if c != nil {
					fmt.Fprintf(&text, "; in %s %s #%d of %d bytes at %d, if absent %t, if #%d", buckets[slot], c.verb, c.writer, len(c.data), c.offset, c.ifAbsent, c.ifWriter)
				}
			}
		}
		return fmt.Errorf("the history of %s is not linearizable:%s", name, &text)
	}
	return nil
}
