package spool

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"testing"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestQueuesKeepTheirOrderAndLeaveNothing(t *testing.T) {
	dir, noise := t.TempDir(), rand.NewChaCha8([32]byte{1})
	s, random := New(dir, 1<<30), rand.New(noise)
	queues, want := []*Queue{s.Queue(), s.Queue(), s.Queue()}, make([][]byte, 3)
	for range 1000 {
		switch i, action := random.IntN(len(queues)), random.IntN(20); {
		case action == 0:
			queues[i].Discard()
			want[i] = nil
		case action < 7:
			data := make([]byte, random.IntN(3*BlockBytes))
			_, _ = noise.Read(data)
			must(t, queues[i].Push(data))
			want[i] = append(want[i], data...)
		case queues[i].Empty() != (len(want[i]) == 0):
			t.Fatalf("a queue that should have %d bytes is wrong about being empty", len(want[i]))
		case !queues[i].Empty():
			got, err := queues[i].Pop(nil)
			if must(t, err); len(got) == 0 || !bytes.HasPrefix(want[i], got) {
				t.Fatal("a queue gave other bytes than its oldest")
			}
			want[i] = want[i][len(got):]
		}
	}
	if names, err := os.ReadDir(dir); err != nil || len(names) > 0 {
		t.Errorf("the folder has %v: %v", names, err)
	}
	for _, q := range queues {
		q.Discard()
	}
	if s.file != nil {
		t.Error("the file outlives its last block")
	}
}

func TestTheDiskSeesNoPlainTextAndCannotChangeIt(t *testing.T) {
	s, secret := New(t.TempDir(), 1<<30), []byte("a user's secret")
	q := s.Queue()
	defer q.Discard()
	must(t, q.Push(bytes.Repeat(secret, 100)))
	stored, err := io.ReadAll(s.file)
	if must(t, err); len(stored) < 100*len(secret) || bytes.Contains(stored, secret) {
		t.Errorf("the file has %.60q", stored)
	}
	_, err = s.file.WriteAt([]byte{^stored[7]}, 7)
	must(t, err)
	if got, err := q.Pop(nil); err == nil || len(got) > 0 {
		t.Errorf("a damaged block gave %d bytes and the error %v", len(got), err)
	}
}

func TestAPushWithoutRoomAddsNothing(t *testing.T) {
	q := New(t.TempDir(), 2*slotBytes).Queue()
	must(t, q.Push([]byte("kept")))
	if err := q.Push(make([]byte, BlockBytes+1)); !errors.Is(err, errFull) {
		t.Errorf("a push beyond the bound gave %v", err)
	}
	if got, err := q.Pop(nil); err != nil || string(got) != "kept" || !q.Empty() {
		t.Errorf("the queue begins with %q, or has more: %v", got, err)
	}
}
