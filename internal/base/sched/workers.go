package sched

import (
	"sync"
	"time"
)

const (
	// maxIdleWorkers wait for a task, for up to workerPatience.
	maxIdleWorkers = 512
	workerPatience = time.Second
)

// Workers runs short tasks with deep stacks. A new goroutine's stack would be copied two or
// three times as it grew, so goroutines are used again. The zero value is ready.
type Workers struct {
	mu   sync.Mutex
	idle []chan func()
	// dismissal is nil from a dismissal until the next task, and no worker waits meanwhile.
	dismissal *time.Timer
}

// Go starts the task at once.
func (w *Workers) Go(task func()) {
	w.mu.Lock()
	if w.dismissal == nil {
		w.dismissal = time.AfterFunc(workerPatience, w.dismiss)
	}
	last := len(w.idle) - 1
	if last < 0 {
		w.mu.Unlock()
		go w.work(task)
		return
	}
	inbox := w.idle[last]
	w.idle = w.idle[:last]
	w.mu.Unlock()
	inbox <- task
}

func (w *Workers) work(task func()) {
	for inbox := make(chan func(), 1); task != nil; task = <-inbox {
		if task(); !w.offer(inbox) {
			return
		}
	}
}

func (w *Workers) offer(inbox chan func()) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.dismissal == nil || len(w.idle) == maxIdleWorkers {
		return false
	}
	w.idle = append(w.idle, inbox)
	return true
}

// dismiss ends the goroutines that wait, and the others when their tasks are done.
func (w *Workers) dismiss() {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, inbox := range w.idle {
		close(inbox)
	}
	if w.dismissal != nil {
		w.dismissal.Stop()
	}
	w.idle, w.dismissal = nil, nil
}
