package session

import (
	"cmp"
	"context"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/ring"
)

const (
	// maxWindow bounds the calls that a node can ask to have waiting.
	maxWindow = 32
	// rewatchAfter is the pause before a node that failed is called again.
	rewatchAfter = time.Second
	// rememberedEvents is how far back a change that two nodes report is noticed.
	rememberedEvents = 4096
	// noRun is a run that no node has, since those are odd. A call from it gets all
	// that the node remembers, and word that there may have been more.
	noRun = 2
)

// watched is what a watch knows of one node.
type watched struct {
	after api.Position
	// stream names the calls that wait at the node. There are to be window of them, and there are standing.
	stream           uint64
	window, standing int
	// failing says that the loss of this node has been reported.
	failing bool
}

// news is the answer to one call of a stream.
type news struct {
	rpc.Answer[api.Events]
	stream uint64
}

// Watch reports changes to the names that begin with the address's, until the
// context ends or report fails. It calls ready once it will miss nothing unsaid.
// Each node reports the changes that it made, so those to one name may come out of
// order: their revisions tell.
func (s *Session) Watch(ctx context.Context, prefix api.Address, ready func(), report func(api.Event) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	seen, _ := lru.New[api.Event, bool](rememberedEvents) // fails only on a size below one
	nodes, answers := map[ring.NodeID]*watched{}, sched.NewMailbox[news](s.rt)
	for started := false; ; {
		unplaced := 0
		for _, node := range s.view().Nodes() {
			if nodes[node] == nil {
				nodes[node] = &watched{stream: s.rt.Random() | 1, window: 1}
				if started {
					nodes[node].after.Run = noRun
				}
			}
			w := nodes[node]
			for ; w.standing < w.window; w.standing++ {
				request, pause := &api.Watch{Sender: s.sender(), Address: prefix, After: w.after, Stream: w.stream}, time.Duration(0)
				if w.failing {
					pause = rewatchAfter
				}
				s.rt.Go(func() {
					sched.Sleep(ctx, s.rt, pause)
					events, err := rpc.TryFor(ctx, s.ep, api.WatchMethod, node, s.ep.Versions.Version(), request, rewatchAfter)
					answers.Send(news{rpc.Answer[api.Events]{From: node, Reply: events, Err: err}, request.Stream})
				})
			}
			if w.after.Run == 0 {
				unplaced++
			}
		}
		if !started && unplaced == 0 {
			started = true
			ready()
		}

		answer, ok := answers.Receive(ctx, sched.Forever)
		if !ok || ctx.Err() != nil {
			return ctx.Err()
		}
		events, err := nodes[answer.From].take(answer)
		for _, event := range events {
			if err == nil && (event.Missed || !seen.Contains(event)) {
				seen.Add(event, true)
				err = report(event)
			}
		}
		if err != nil {
			return err
		}
	}
}

func (w *watched) take(answer news) ([]api.Event, error) {
	if answer.stream != w.stream {
		return nil, nil
	}
	switch w.standing--; {
	case answer.Err == nil:
		w.after, w.failing, w.window = cmp.Or(answer.Reply.Next, w.after), false, min(max(answer.Reply.Window, 1), maxWindow)
		return answer.Reply.Events, nil
	case wire.CodeOf(answer.Err) != wire.Unavailable:
		return nil, answer.Err
	}
	// The node may go on answering the old stream's calls, which must not take changes from the new.
	if w.stream, w.standing, w.window = w.stream+2, 0, 1; w.failing {
		return nil, nil
	}
	if w.failing = true; w.after.Run == 0 {
		w.after.Run = noRun
	}
	return []api.Event{{Missed: true}}, nil
}
