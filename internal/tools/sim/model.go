package sim

import "strings"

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

// step is the pair after an operation, if a client could be told that result of it.
func step(before pair, input calls, result outcome) (after pair, fits bool) {
	after, allowed := before, true
	for slot, c := range input {
		switch {
		case c == nil:
		case c.verb == verbGet && result.seen[slot] != before[slot]:
			return before, false
		case c.verb == verbGet:
		default:
			next, ok := c.apply(before[slot])
			after[slot], allowed = next, allowed && ok
		}
	}
	if !allowed {
		return before, result.ending != done
	}
	return after, result.ending != refused
}
