package sim

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
)

// someHistory is a short history in which a call now and then gets another's answer.
func someHistory(random *rand.Rand) []porcupine.Operation {
	h, states := history{}, []pair{{}}
	for writer := 1; writer <= 9; writer++ {
		var input calls
		for _, slot := range [][]int{{0}, {0}, {1}, {0, 1}}[random.IntN(4)] {
			input[slot] = &call{verb: []verb{verbPut, verbAppend, verbDelete}[random.IntN(3)], writer: writer, data: fmt.Sprint(writer), ifAbsent: random.IntN(6) == 0}
		}
		now := states[len(states)-1]
		shown, result := now, outcome{ending: done}
		if random.IntN(5) == 0 {
			shown = states[random.IntN(len(states))]
		}
		if random.IntN(3) == 0 {
			input, result.seen = calls{{verb: verbGet}, {verb: verbGet}}, shown
		} else if _, fits := step(shown, input, result); !fits {
			result.ending = refused
		}
		if input[0] == nil || input[0].verb != verbGet {
			if random.IntN(2) == 0 {
				result.ending = unknown
			}
			if result.ending != unknown || random.IntN(2) == 0 {
				after, _ := step(now, input, result)
				states = append(states, after)
			}
		}
		h.add("k", input, result, time.Duration(10*writer-random.IntN(12)), time.Duration(10*writer+random.IntN(12)))
	}
	return h["k"]
}

func TestTheSearchAgreesWithAPlainOne(t *testing.T) {
	plain := porcupine.Model{
		Init: func() any { return pair{} },
		Step: func(state, input, output any) (bool, any) {
			after, fits := step(state.(pair), input.(calls), output.(outcome))
			return fits, after
		},
	}
	verdicts := map[porcupine.CheckResult]int{}
	for seed := range uint64(5000) {
		ops := someHistory(rand.New(rand.NewPCG(seed, 0)))
		want := porcupine.CheckOperationsTimeout(plain, ops, 0)
		if got := linearize(ops, maxSteps); got != want {
			t.Fatalf("seed %d: got %s, want %s for%s", seed, got, want, describe(ops))
		}
		verdicts[want]++
	}
	if verdicts[porcupine.Ok] < 200 || verdicts[porcupine.Illegal] < 200 {
		t.Errorf("the histories are too one-sided: %v", verdicts)
	}
}

func TestASearchThatRunsOutDecidesNothing(t *testing.T) {
	if got := linearize(someHistory(rand.New(rand.NewPCG(0, 0))), 2); got != porcupine.Unknown {
		t.Errorf("two steps gave %s", got)
	}
}
