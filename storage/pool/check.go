package pool

import (
	"context"
	"errors"
	"fmt"

	"github.com/ringstore/ringstore/storage"
)

// maxProblems bounds a report.
const maxProblems = 1000

// Report is what Check found.
type Report struct {
	// Keys counts the entries in the trees, and Blocks their pages and large values.
	Keys, Blocks int64
	// Bytes is the space that was accounted for, mirrors included.
	Bytes int64
	// Repaired counts the damaged copies that were rewritten from a good one.
	Repaired int64
	// Unsettled says that data has yet to be mirrored again, or moved to the
	// devices of its class.
	Unsettled bool
	// Problems is what is still wrong, up to a thousand. Omitted counts the rest.
	Problems []Problem
	Omitted  int64
}

// Problem is damage that could not be repaired.
type Problem struct {
	// Key, unless nil, is the key in Class whose value is lost. Writing or
	// deleting that key ends the problem.
	Class storage.Class
	Key   []byte
	// Err names the device, where one is at fault.
	Err error
}

func (p Problem) String() string {
	if p.Key == nil {
		return p.Err.Error()
	}
	return fmt.Sprintf("class %d, key %.200q: %v", p.Class, p.Key, p.Err)
}

// Err is nil for a sound pool, and otherwise a storage.ErrCorrupt that tells of
// the first problem.
func (r Report) Err() error {
	if len(r.Problems) == 0 {
		return nil
	}
	return fmt.Errorf("%w: %d problems, the first: %s", storage.ErrCorrupt, int64(len(r.Problems))+r.Omitted, r.Problems[0])
}

func (r *Report) add(problem Problem) {
	if len(r.Problems) < maxProblems {
		r.Problems = append(r.Problems, problem)
	} else {
		r.Omitted++
	}
}

// Check audits and scrubs the pool while it is in use. It reads every copy of
// every block from its device, repairs those that have a good mirror, and proves
// that each slot is either free or used exactly once. Damage goes into the
// report; the error is for a check that could not finish.
func (p *Pool) Check(ctx context.Context) (Report, error) {
	if err := p.beginAdmin(ctx); err != nil {
		return Report{}, err
	}
	defer p.endAdmin()
	// After a rollup, values that were replaced no longer count as damage. If
	// damage or a lack of space prevents it, the log is checked where it lies.
	repairs := p.store.Repairs()
	stuck := p.flush(false)
	defer p.nudge()
	for _, d := range p.attached() {
		d.File.Evict() // or the scrub would read the system's cache
	}
	report, err := p.audit(ctx)
	report.Repaired += p.store.Repairs() - repairs
	if err == nil && stuck != nil && len(report.Problems) == 0 && !errors.Is(stuck, storage.ErrNoSpace) {
		report.add(Problem{Err: stuck})
	}
	return report, err
}
