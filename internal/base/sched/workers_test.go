package sched

import (
	"sync"
	"testing"
)

// Each task waits for all the others, so one that queued behind another would hang the test.
func TestWorkersRunEveryTaskOnceAndAtOnce(t *testing.T) {
	const tasks = 2 * maxIdleWorkers
	var workers Workers
	defer workers.dismiss()
	for round := range 4 {
		var started, finished sync.WaitGroup
		started.Add(tasks)
		finished.Add(tasks)
		runs := make([]int, tasks)
		for i := range tasks {
			workers.Go(func() {
				defer finished.Done()
				runs[i]++
				started.Done()
				started.Wait()
			})
		}
		finished.Wait()
		for i, n := range runs {
			if n != 1 {
				t.Fatalf("in round %d, task %d ran %d times", round, i, n)
			}
		}
		if round == 1 {
			workers.dismiss()
		}
	}
}
