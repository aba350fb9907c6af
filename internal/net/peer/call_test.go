package peer

import (
	"bytes"
	"context"
	"errors"
	"math/rand/v2"
	"reflect"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
)

func noise(seed, size int) []byte {
	if size == 0 {
		return nil
	}
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8)}).Read(data)
	return data
}

func TestConcurrentFramesArriveWhole(t *testing.T) {
	r := newRing(t)
	server := r.node(echo)
	server.unpacedGuestLanes.Store(maxUnpacedGuestLanes)
	t.Run("member", func(t *testing.T) { echoFrames(t, r.node(echo, server), server, wire.MaxBodyBytes) })
	t.Run("paced guest", func(t *testing.T) { echoFrames(t, r.guest(accessKey, nil, server), server, maxGuestBodyBytes) })
	t.Run("paced guest on another machine", func(t *testing.T) {
		guest, _ := r.guestBehindRelay(server)
		echoFrames(t, guest, server, maxGuestBodyBytes)
	})
}

func echoFrames(t *testing.T, client, server *Host, maxBody int) {
	frames := []wire.Frame{
		{},
		{Body: noise(1, maxBody), Bulk: noise(2, wire.MaxBulkBytes)},
		{Body: noise(3, maxUnpacedBytes)},
		{Body: noise(4, maxUnpacedBytes), Bulk: noise(5, 1)},
	}
	for size := writeBytes - headerBytes - 2; size <= writeBytes+2; size++ {
		frames = append(frames, wire.Frame{Body: noise(size, size)}, wire.Frame{Bulk: noise(size, size), Large: true})
	}
	for i := range 300 {
		frames = append(frames, wire.Frame{
			Method: uint16(i * 200), Ring: uint64(i) << 50, Clock: ^uint64(i), Failed: i%2 == 0, Large: i%3 == 0,
			Body: noise(i, i), Bulk: noise(-i, i%7*3000),
		})
	}
	var calls sync.WaitGroup
	for i, request := range frames {
		calls.Go(func() {
			if reply, err := client.Call(t.Context(), server.id(), request, patient); err != nil || !reflect.DeepEqual(reply, request) {
				t.Errorf("frame %d came back changed: %v", i, err)
			}
		})
	}
	calls.Wait()
}

func TestRepliesOvertake(t *testing.T) {
	r, g := newRing(t), newGate()
	server := r.node(g.handle)
	client := r.node(echo, server)
	first := callInBackground(client, server, held)
	g.await(t, 1)
	must(t, ping(client, server))
	close(g.opened)
	must(t, <-first)
}

func TestBounds(t *testing.T) {
	r := newRing(t)
	server := r.node(func(_ context.Context, _ wire.Caller, request wire.Frame) wire.Frame {
		return wire.Frame{Bulk: make([]byte, request.Ring)}
	})
	member, guest := r.node(echo, server), r.guest(accessKey, nil, server)
	call := func(from *Host, request wire.Frame) error {
		_, err := from.Call(t.Context(), server.id(), request, patient)
		return err
	}
	wantError(t, call(member, wire.Frame{Body: make([]byte, wire.MaxBodyBytes+1)}), wire.ErrNotSent, "exceeds")
	wantError(t, call(member, wire.Frame{Bulk: make([]byte, wire.MaxBulkBytes+1)}), wire.ErrNotSent, "exceeds")
	wantError(t, call(guest, wire.Frame{Body: make([]byte, maxGuestBodyBytes+1)}), wire.ErrNotSent, "exceeds")
	must(t, call(guest, wire.Frame{Body: make([]byte, maxGuestBodyBytes), Bulk: make([]byte, wire.MaxBulkBytes)}))
	if err := call(member, wire.Frame{Ring: wire.MaxBulkBytes + 1}); !errors.Is(err, errOversized) || errors.Is(err, wire.ErrNotSent) {
		t.Fatalf("an oversized reply: %v", err)
	}
	must(t, ping(member, server))
}

func TestGivingUpOnASentRequest(t *testing.T) {
	r, g := newRing(t), newGate()
	server := r.node(g.handle)
	client := r.node(echo, server)
	ctx, cancel := context.WithCancel(t.Context())
	go func() {
		g.await(t, 1)
		cancel()
	}()
	_, err := client.Call(ctx, server.id(), held, patient)
	if !errors.Is(err, context.Canceled) || errors.Is(err, wire.ErrNotSent) {
		t.Fatalf("a cancelled call: %v", err)
	}
	_, err = client.Call(t.Context(), server.id(), held, 20*time.Millisecond)
	wantError(t, err, wire.ErrTimeout, "")
	_, err = client.Call(ctx, server.id(), held, patient)
	wantError(t, err, wire.ErrNotSent, "canceled")
	close(g.opened)
	must(t, ping(client, server))
}

// Calls time out at every stage of sending, and their slices are then reused.
func TestAbandonedCallsKeepTheirPromises(t *testing.T) {
	const callers, rounds, size = 8, 40, 300_000
	var served [callers * rounds]atomic.Int32
	var unsent [callers * rounds]bool
	r := newRing(t)
	server := r.node(func(_ context.Context, _ wire.Caller, request wire.Frame) wire.Frame {
		if request.Bulk != nil {
			served[request.Ring].Add(1)
			if bytes.Count(request.Bulk, []byte{byte(request.Ring)}) != size {
				t.Errorf("request %d was read after its call returned", request.Ring)
			}
		}
		return request
	})
	client := r.node(echo, server)
	flush := func() {
		_, err := client.Call(t.Context(), server.id(), wire.Frame{Large: true}, patient)
		must(t, err)
	}
	flush()
	var calls sync.WaitGroup
	for caller := range callers {
		calls.Go(func() {
			for round := range rounds {
				n := caller*rounds + round
				bulk := bytes.Repeat([]byte{byte(n)}, size)
				reply, err := client.Call(t.Context(), server.id(), wire.Frame{Ring: uint64(n), Bulk: bulk}, time.Duration(round*round)*5*time.Microsecond)
				copy(bulk, bytes.Repeat([]byte{^byte(n)}, size))
				unsent[n] = errors.Is(err, wire.ErrNotSent)
				if err == nil && reply.Ring != uint64(n) || err != nil && !errors.Is(err, wire.ErrTimeout) {
					t.Errorf("call %d got reply %d, %v", n, reply.Ring, err)
				}
			}
		})
	}
	calls.Wait()
	flush()
	must(t, server.Close())
	for n := range served {
		if times := served[n].Load(); times > 1 || times == 1 && unsent[n] {
			t.Errorf("request %d was served %d times; reported as not sent: %v", n, times, unsent[n])
		}
	}
}

func TestWithdrawingFrames(t *testing.T) {
	s := newSender()
	var begun, queued outgoing
	body := noise(1, 100)
	begun.load(kindRequest, 1, wire.Frame{Body: body})
	queued.load(kindRequest, 2, wire.Frame{Body: body})
	s.send(&begun)
	s.send(&queued)
	stream := make([]byte, 1000)
	filled := s.fill(stream[:50])
	if !s.withdraw(&begun) || s.withdraw(&queued) {
		t.Fatal("only the frame that has begun may arrive")
	}
	clear(body)
	filled += s.fill(stream[filled:])
	if !bytes.Equal(stream[headerBytes:filled], noise(1, 100)) {
		t.Fatalf("the stream carries %x", stream[:filled])
	}
}

func TestAReplyIsDoneOnlyOnceItHasBeenWritten(t *testing.T) {
	for _, size := range []int{100, 2*writeBytes - headerBytes, 3 * writeBytes} {
		s, bulk := newSender(), noise(1, size)
		reply := &outgoing{done: func() { clear(bulk) }}
		reply.load(kindReply, 1, wire.Frame{Bulk: bulk})
		s.send(reply)
		var stream bytes.Buffer
		if must(t, s.drain(&stream)); !bytes.Equal(stream.Bytes()[headerBytes:], noise(1, size)) || !bytes.Equal(bulk, make([]byte, size)) {
			t.Errorf("a reply of %d bytes was done too early, or never", size)
		}
	}
}

func TestAPacedSenderWaitsBeforeALargePayload(t *testing.T) {
	s := newSender()
	s.paced = true
	var first, second outgoing
	first.load(kindRequest, 1, wire.Frame{Bulk: make([]byte, maxUnpacedBytes+1)})
	second.load(kindRequest, 2, wire.Frame{})
	s.send(&first)
	s.send(&second)
	buffer := make([]byte, writeBytes)
	before := s.fill(buffer)
	s.withdraw(&first)
	before += s.fill(buffer)
	s.proceed()
	if after := s.fill(buffer); before != headerBytes || after != maxUnpacedBytes+1+headerBytes {
		t.Fatalf("sent %d bytes before the go-ahead and %d after", before, after)
	}
}

func TestClosingEndsCallsAndHandlers(t *testing.T) {
	for name, end := range map[string]func(client, server *Host){
		"client":     func(client, _ *Host) { must(t, client.Close()) },
		"server":     func(_, server *Host) { must(t, server.Close()) },
		"disconnect": func(client, server *Host) { client.Disconnect(server.id()) },
	} {
		r, g := newRing(t), newGate()
		server := r.node(g.handle)
		client := r.node(echo, server)
		result := callInBackground(client, server, held)
		g.await(t, 1)
		end(client, server)
		// A handler that is told to stop may still get its reply out.
		if err := <-result; err != nil && (!errors.Is(err, errLaneDied) || errors.Is(err, wire.ErrNotSent)) {
			t.Fatalf("%s: %v", name, err)
		}
		waitFor(t, "the handler's context to end", func() bool { return g.cancelled.Load() == 1 })
		waitFor(t, "calls to fail", func() bool { return errors.Is(ping(client, server), wire.ErrNotSent) })
	}
}
