package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/ringstore/ringstore/client"
)

// The task spells the word, a letter a step. Fill leaves it after the first part.
const (
	word      = "abcdef"
	firstPart = "abc"
)

var errPaused = errors.New("paused")

func (s stock) spell(upTo string) client.Step {
	return func(tx *client.Tx, state []byte) ([]byte, bool, error) {
		if string(state) == upTo {
			return nil, false, errPaused
		}
		next := word[:len(state)+1]
		tx.Append(s.at("spelled"), []byte(next[len(state):]))
		return []byte(next), next == word, nil
	}
}

func (s stock) beginTask() {
	get(s.Transact(ctx, func(tx *client.Tx) error {
		tx.Put(s.at("task"), []byte(tx.StartTask(s.cloned, "spell", nil).ID), nil)
		return nil
	}))
	same(errors.Is(s.RunTasks(ctx, s.cloned, "spell", s.spell(firstPart)), errPaused), true)
}

func (s stock) readTask() { same(s.text(s.cloned, "spelled", 0), firstPart) }

func (s stock) finishTask() {
	running, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	go func() { stop(s.RunTasks(running, s.cloned, "spell", s.spell(word))) }()
	if err := s.WaitTask(running, client.Task{Bucket: s.cloned, ID: s.text(s.cloned, "task", 0)}); err != nil {
		must(errors.Join(err, context.Cause(running)))
	}
	same(s.text(s.cloned, "spelled", 0), word)
}

// load adds a dot to two objects at once, again and again, and insists that each has them all.
func (s stock) load() {
	const maxTurns = 20_000
	running, stop := context.WithCancel(ctx)
	go func() {
		_, _ = io.Copy(io.Discard, os.Stdin)
		stop()
	}()
	s.fillBuckets()
	pair := []client.Pointer{s.at("dots"), {Bucket: s.sharded, Name: "dots"}}
	for turn := 1; turn <= maxTurns && running.Err() == nil; turn++ {
		get(s.Transact(ctx, func(tx *client.Tx) error {
			tx.Append(pair[0], []byte("."))
			tx.Append(pair[1], []byte("."))
			return nil
		}))
		for _, result := range get(s.GetTogether(ctx, pair...)) {
			same(string(result.Data), strings.Repeat(".", turn))
		}
		fmt.Print(".")
		time.Sleep(50 * time.Millisecond)
	}
}
