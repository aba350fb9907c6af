package record

import (
	"errors"
	"reflect"
	"testing"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

func put(id uint64, condition Condition) Op {
	return Op{ID: OpID{Time: id}, Change: func(r *Record, stamp uint64) error {
		if err := condition.Check(r.Head()); err != nil {
			return err
		}
		r.Push(Version{Size: int64(id)}, Edit{Stamp: stamp})
		return nil
	}}
}

func retry(op Op) Op {
	op.Retry = true
	return op
}

func TestARetryAppliesOnceEvenAfterAnOverwrite(t *testing.T) {
	r := Empty(0)
	r.Execute(put(1, Condition{}), 10, 0)
	r.Execute(put(2, Condition{}), 20, 0)
	if got := r.Execute(retry(put(1, Condition{})), 30, 0); got != (Result{Stamp: 10}) || r.Head().Revision != 20 {
		t.Errorf("the retry gave %+v, and left revision %d", got, r.Head().Revision)
	}
}

func TestARetryThatFailsStopsTheFirstAttemptToo(t *testing.T) {
	r, create := Empty(0), put(2, Condition{Absent: true})
	r.Execute(put(1, Condition{}), 10, 0)
	if got := r.Execute(retry(create), 20, 0); !errors.Is(got.Err, wire.Condition) || !got.Changed {
		t.Fatalf("the retry gave %+v", got)
	}
	r.Push(Version{Deleted: true}, Edit{Stamp: 30})
	if got := r.Execute(create, 40, 0); !errors.Is(got.Err, wire.Condition) || r.Head() != nil {
		t.Errorf("the first attempt, come late, gave %+v", got)
	}
}

func TestBelowTheFloorNothingCommits(t *testing.T) {
	r := Empty(0)
	for id := range uint64(maxOutcomes + 1) {
		r.Execute(put(id+1, Condition{}), 1000+id, 0)
	}
	for name, c := range map[string]struct {
		op       Op
		proposed uint64
		want     wire.Code
	}{
		"never proposed":                      {put(1, Condition{}), 0, wire.StaleOp},
		"proposed after all that's forgotten": {put(1, Condition{}), 1001, wire.StaleOp},
		"proposed in what's forgotten":        {put(1, Condition{}), 1000, wire.Unknown},
		"a retry":                             {retry(put(1, Condition{})), 0, wire.Unknown},
	} {
		if got := r.Execute(c.op, 9999, c.proposed); !errors.Is(got.Err, c.want) || got.Changed {
			t.Errorf("%s: got %+v, want %v", name, got, c.want)
		}
	}
}

func TestAnAbortedWriteNeverCommits(t *testing.T) {
	r, op := Empty(0), put(5, Condition{})
	if !r.Awaits(op.ID) || !r.Abort(op.ID, 10) || r.Awaits(op.ID) {
		t.Fatal("the write was not aborted")
	}
	if got := r.Execute(op, 20, 0); !errors.Is(got.Err, wire.StaleOp) || r.Head() != nil {
		t.Errorf("it gave %+v", got)
	}
}

func revisions(r *Record) (numbers []uint64) {
	for _, v := range r.Versions {
		numbers = append(numbers, v.Revision)
	}
	return numbers
}

func TestHistoryIsBoundedByCountAndByTheAgeOfReplacement(t *testing.T) {
	r, policy := Empty(0), ringstate.Policy{History: 2, HistoryAge: time.Hour}
	at := func(minutes int) Edit {
		return Edit{Policy: policy, Stamp: uint64(minutes), Now: time.Unix(int64(60*minutes), 0)}
	}
	for _, minutes := range []int{1, 200, 210, 220} {
		r.Push(Version{Content: &Content{Origin: OpID{Time: uint64(minutes)}}}, at(minutes))
	}
	if got := revisions(r); !reflect.DeepEqual(got, []uint64{220, 210, 200}) || r.Ripens != at(270).Now.UnixNano() {
		t.Fatalf("kept %v, until %d", got, r.Ripens)
	}
	r.Prune(at(270))
	if got := revisions(r); !reflect.DeepEqual(got, []uint64{220, 210}) || len(r.Garbage) != 2 {
		t.Errorf("an hour after revision 200 was replaced: kept %v, with garbage %+v", got, r.Garbage)
	}
}

func TestARecordSurvivesEncodingAndANewerFormatIsNamed(t *testing.T) {
	r := Empty(3)
	r.Execute(put(7, Condition{}), 10, 0)
	value := r.Encode()
	if got, err := Decode(value); err != nil || !reflect.DeepEqual(got, r) {
		t.Errorf("got %+v, %v", got, err)
	}
	value[0]++
	if _, err := Decode(value); err == nil {
		t.Error("an unknown format was read")
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(Empty(3).Encode())
	f.Fuzz(func(t *testing.T, value []byte) {
		if r, err := Decode(value); err == nil {
			if _, err := Decode(r.Encode()); err != nil {
				t.Errorf("what was read cannot be written: %v", err)
			}
		}
	})
}
