package catalog

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/ring"
)

// Failures keeps the most telling reason why holders did not take part.
type Failures struct {
	node ring.NodeID
	err  error
	// excused are the holders that are up and said why they cannot serve, and excuses what they said.
	excused []ring.NodeID
	excuses []string
}

// Add notes the error, and reports whether it is nil.
func (f *Failures) Add(node ring.NodeID, err error) bool {
	if err == nil {
		return true
	}
	if f.err == nil || wire.CodeOf(f.err) == wire.Unavailable {
		f.node, f.err = node, err
	}
	if unanswered := new(rpc.Unanswered); wire.CodeOf(err) == wire.Unavailable && !errors.As(err, &unanswered) && !slices.Contains(f.excused, node) {
		f.excused, f.excuses = append(f.excused, node), append(f.excuses, err.Error())
	}
	return false
}

// Explain is the error for a quorum that the missing nodes would have made.
func (f *Failures) Explain(state *ringstate.State, missing []ring.NodeID) error {
	switch code := wire.CodeOf(f.err); code {
	case 0, wire.Unavailable:
		reasons := f.excuses
		if silent := slices.DeleteFunc(slices.Clone(missing), func(node ring.NodeID) bool { return slices.Contains(f.excused, node) }); len(silent) > 0 {
			reasons = append([]string{"no answer from " + state.NamesOf(silent)}, reasons...)
		}
		return wire.Errorf(wire.Unavailable, "no quorum: %s; `ringstore status` says what to do", strings.Join(reasons, "; "))
	case wire.NoSpace:
		return wire.Errorf(code, "%s is full: delete objects, add a device or add a node", state.NameOf(f.node))
	case wire.StaleRing, wire.Invalid, wire.NoBucket:
		return f.err
	}
	// The first kind is the one that counts, and the cause is there to be asked for.
	return fmt.Errorf("%w: %w", wire.Errorf(wire.Unavailable, "no quorum: %s failed", state.NameOf(f.node)), wire.Errorf(wire.CodeOf(f.err), "%v", f.err))
}
