package engines

import (
	"context"
	"errors"
	"fmt"

	"github.com/ringstore/ringstore/storage"
)

// maxProblems bounds the problems that a check of Badger lists.
const maxProblems = 1000

// Report is what Check found.
type Report struct {
	Keys, Bytes int64
	// Repaired counts the damaged copies that were rewritten from a mirror.
	Repaired int64
	// Damaged counts what is still wrong, and Problems describes the first of it.
	Damaged  int64
	Problems []string
}

// Check reads and verifies everything, and repairs what a mirror allows. The error
// is for a check that could not finish.
func (s *Store) Check(ctx context.Context) (Report, error) {
	if s.Pool == nil {
		return s.readAll(ctx)
	}
	found, err := s.Pool.Check(ctx)
	report := Report{Keys: found.Keys, Bytes: found.Bytes, Repaired: found.Repaired, Damaged: int64(len(found.Problems)) + found.Omitted}
	for _, problem := range found.Problems {
		report.Problems = append(report.Problems, problem.String())
		if problem.Key == nil {
			s.Condemn(problem.Err)
		}
	}
	return report, err
}

func (s *Store) readAll(ctx context.Context) (report Report, err error) {
	classes, err := s.Classes()
	if err != nil {
		return Report{}, err
	}
	for _, class := range classes {
		cursor := s.Cursor(class, nil)
		for ctx.Err() == nil && cursor.Next() {
			value, err := cursor.Value()
			if err != nil {
				report.add(fmt.Sprintf("class %d, key %.200q: %v", class, cursor.Key(), err))
			}
			report.Keys++
			report.Bytes += int64(len(cursor.Key()) + len(value))
		}
		err := cursor.Err()
		cursor.Close()
		if errors.Is(err, storage.ErrCorrupt) {
			report.add(fmt.Sprintf("class %d: %v", class, err))
		} else if err != nil {
			return report, err
		}
	}
	return report, ctx.Err()
}

func (r *Report) add(problem string) {
	if r.Damaged++; len(r.Problems) < maxProblems {
		r.Problems = append(r.Problems, problem)
	}
}
