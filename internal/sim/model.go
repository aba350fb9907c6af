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
	seen   object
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
	case verbTruncate:
		return object{c.writer, padded[:c.offset]}, true
	}
	return object{}, true
}

var model = porcupine.Model{
	Init: func() any { return object{} },
	Step: func(state, input, output any) (bool, any) {
		o, c, result := state.(object), input.(call), output.(outcome)
		if c.verb == verbGet {
			return result.seen == o, o
		}
		next, allowed := c.apply(o)
		return result.ending == unknown || allowed == (result.ending == done), next
	},
}

// history is the calls on each name.
type history map[api.Address][]porcupine.Operation

func (h history) add(address api.Address, c call, result outcome, from, to time.Duration) {
	if result.ending == unknown {
		to = math.MaxInt64
	}
	h[address] = append(h[address], porcupine.Operation{Input: c, Output: result, Call: int64(from), Return: int64(to)})
}

// check reports a name whose calls fit no order that respects real time.
func (h history) check() error {
	for _, address := range slices.SortedFunc(maps.Keys(h), func(a, b api.Address) int { return strings.Compare(a.String(), b.String()) }) {
		if porcupine.CheckOperations(model, h[address]) {
			continue
		}
		var text strings.Builder
		for _, op := range h[address] {
			c, result := op.Input.(call), op.Output.(outcome)
			fmt.Fprintf(&text, "\n  %12s %12s  %s #%d of %d bytes at %d, if absent %t, if #%d: %s", time.Duration(op.Call), time.Duration(op.Return),
				c.verb, c.writer, len(c.data), c.offset, c.ifAbsent, c.ifWriter, result.ending)
			if c.verb == verbGet {
				fmt.Fprintf(&text, ", saw #%d of %d bytes", result.seen.writer, len(result.seen.data))
			}
		}
		return fmt.Errorf("the history of %s is not linearizable:%s", address, &text)
	}
	return nil
}
