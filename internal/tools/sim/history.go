package sim

import (
	"fmt"
	"hash/maphash"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/ringstore/ringstore/internal/model/api"
)

const (
	// never is when an unanswered call returns.
	never = math.MaxInt64
	// maxSteps bounds the time and memory of a search. One that reaches it fails the run.
	maxSteps = 20_000_000
)

// history is the operations on each pair, which is one name in both buckets.
type history map[string][]porcupine.Operation

func slotOf(address api.Address) int { return slices.Index(buckets, address.Bucket) }

func (h history) add(name string, input calls, result outcome, from, to time.Duration) {
	if result.ending == unknown {
		to = never
	}
	h[name] = append(h[name], porcupine.Operation{Input: input, Output: result, Call: int64(from), Return: int64(to)})
}

// check reports a pair whose operations fit no order that respects real time.
func (h history) check() error {
	for _, name := range slices.Sorted(maps.Keys(h)) {
		switch linearize(h[name], maxSteps) {
		case porcupine.Illegal:
			return fmt.Errorf("the history of %s is not linearizable:%s", name, describe(h[name]))
		case porcupine.Unknown:
			return fmt.Errorf("the history of %s is too hard to decide:%s", name, describe(h[name]))
		}
	}
	return nil
}

// progress is the state of a search.
type progress struct {
	pair
	// guesses counts the unanswered calls that were taken to have had an effect.
	guesses int
	ended   bool
}

// linearize searches for an order. The search is exponential in the unanswered calls,
// and few of them have any effect, so it allows none to, then one, and so on to all.
func linearize(ops []porcupine.Operation, stepsLeft int) porcupine.CheckResult {
	// The calls that had no effect come after an operation that marks the end.
	ops = append(withSeenWritesDone(ops), porcupine.Operation{Input: calls{}, Output: outcome{}, Call: never - 1, Return: never - 1})
	seed := maphash.MakeSeed()
	for allowance := 0; ; allowance++ {
		wantsMore := false
		found := porcupine.CheckOperations(porcupine.Model{
			Init: func() any { return progress{} },
			Hash: func(state any) uint64 { return maphash.Comparable(seed, state.(progress)) },
			Step: func(state, input, output any) (bool, any) {
				at, asked, result := state.(progress), input.(calls), output.(outcome)
				if stepsLeft--; stepsLeft < 0 {
					return false, at
				}
				if at.ended || asked == (calls{}) {
					return true, progress{ended: true}
				}
				after, fits := step(at.pair, asked, result)
				if result.ending != unknown {
					return fits, progress{pair: after, guesses: at.guesses}
				}
				if after == at.pair {
					return false, at
				}
				wantsMore = wantsMore || at.guesses == allowance
				return at.guesses < allowance, progress{pair: after, guesses: at.guesses + 1}
			},
		}, ops)
		switch {
		case found:
			return porcupine.Ok
		case stepsLeft < 0:
			return porcupine.Unknown
		case !wantsMore:
			return porcupine.Illegal
		}
	}
}

// withSeenWritesDone takes a read that saw an unanswered write for that write's answer.
func withSeenWritesDone(ops []porcupine.Operation) []porcupine.Operation {
	ops = slices.Clone(ops)
	for i := range ops {
		write := &ops[i]
		if write.Output.(outcome).ending != unknown {
			continue
		}
		for _, read := range ops {
			for slot, c := range write.Input.(calls) {
				if c != nil && c.writer != 0 && read.Output.(outcome).seen[slot].writer == c.writer {
					write.Output, write.Return = outcome{ending: done}, max(write.Call, min(write.Return, read.Return))
				}
			}
		}
	}
	return ops
}

func describe(ops []porcupine.Operation) string {
	var text strings.Builder
	for _, op := range ops {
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
	return text.String()
}
