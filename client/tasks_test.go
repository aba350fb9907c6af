package client_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/ringstore/ringstore/client"
)

func TestAnotherRunnerGoesOnWhereOneFailed(t *testing.T) {
	b := newBucket(t, client.Policy{})
	var task client.Task
	b.commit(func(tx *client.Tx) { task = tx.StartTask(b.name, "spell", []byte("abcdef")) })
	b.refuses(client.ErrInvalid, func(tx *client.Tx) { tx.StartTask(b.name, ".delete", nil) })
	spell := func(tx *client.Tx, state []byte) ([]byte, bool, error) {
		tx.Append(b.at("log"), state[:1])
		return state[1:], len(state) == 1, nil
	}

	errBroken := errors.New("broken")
	fails(t, b.RunTasks(t.Context(), b.name, "spell", func(tx *client.Tx, state []byte) ([]byte, bool, error) {
		next, done, err := spell(tx, state)
		if state[0] == 'c' {
			err = errBroken
		}
		return next, done, err
	}), errBroken)
	b.holds("log", []byte("ab"), nil)

	ctx, stop := context.WithCancel(t.Context())
	inParallel(t, 4, func(worker int) error {
		defer stop()
		if worker == 0 {
			return b.WaitTask(ctx, task)
		}
		if err := b.RunTasks(ctx, b.name, "spell", spell); !errors.Is(err, context.Canceled) {
			return fmt.Errorf("a runner ended with %w", err)
		}
		return nil
	})
	b.holds("log", []byte("abcdef"), nil)
}

func TestAStepOfACancelledTaskDoesNotCommit(t *testing.T) {
	b := newBucket(t, client.Policy{})
	var cancelled client.Task
	b.commit(func(tx *client.Tx) {
		cancelled = tx.StartTask(b.name, "kind", []byte("cancelled"))
		tx.StartTask(b.name, "kind", []byte("next"))
	})
	errNext := errors.New("the runner has gone on to the next task")
	fails(t, b.RunTasks(t.Context(), b.name, "kind", func(tx *client.Tx, state []byte) ([]byte, bool, error) {
		if string(state) == "next" {
			return nil, false, errNext
		}
		tx.Put(b.at("effect"), nil, nil)
		return state, false, b.CancelTask(t.Context(), cancelled)
	}), errNext)
	must(t, b.WaitTask(t.Context(), cancelled))
	b.lacks("effect")
}

func TestEmptyingABucketLeavesItsTablesAndBlobs(t *testing.T) {
	b, ctx := newBucket(t, client.Policy{}), t.Context()
	items := make([]client.Item, 250)
	for i := range items {
		items[i].Name = fmt.Sprint(i)
	}
	_, err := b.PutMany(ctx, b.name, items)
	must(t, err)
	b.commit(func(tx *client.Tx) {
		tx.Allocate(b.name, nil)
		tx.SetEntry(b.at("map"), client.MapEntry{})
	})
	table := b.newTable(nil)
	blob, err := b.PutBlob(ctx, b.name, strings.NewReader("blob"))
	must(t, errors.Join(err, table.Set(ctx, client.MapEntry{Key: "k"})))

	for _, rights := range []client.Rights{client.Read, client.Write} {
		_, err = b.as(map[string]client.Rights{b.name: rights}).EmptyBucket(ctx, b.name)
		fails(t, err, client.ErrDenied)
	}
	// The task outlives the client that started it.
	starter, err := client.Open(ctx, "", nil)
	must(t, err)
	task, err := starter.EmptyBucket(ctx, b.name)
	must(t, errors.Join(err, starter.Close(), b.WaitTask(ctx, task)))

	if left := gather(t, b.List(ctx, b.name, nil)); len(left) != 0 {
		t.Errorf("%d objects are left", len(left))
	}
	_, err = table.Get(ctx, "k")
	must(t, err)
	_, err = b.StatBlob(ctx, b.name, blob)
	must(t, err)
}

func TestABucketAtItsQuotaCanBeEmptied(t *testing.T) {
	b := newBucket(t, client.Policy{Quota: 1000})
	b.put("k", make([]byte, 1000))
	task, err := b.EmptyBucket(t.Context(), b.name)
	must(t, err)
	must(t, b.WaitTask(t.Context(), task))
	b.lacks("k")
}
