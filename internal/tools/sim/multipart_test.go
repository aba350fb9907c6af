package sim

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/sdk/multipart"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/ring"
)

func (s *scene) upload(name string, parts ...string) (multipart.Upload, multipart.Completion) {
	u, err := multipart.Begin(ctx, s.session, at(name), multipart.Plan{})
	s.must(err)
	var c multipart.Completion
	for i, part := range parts {
		stored, err := u.Put(ctx, s.session, i+1, strings.NewReader(part), session.PutOptions{})
		s.must(err)
		c.Parts = append(c.Parts, multipart.Choice{Number: i + 1, ETag: stored.ETag})
	}
	return u, c
}

func TestAnInterruptedCompletionLeavesAWholeObjectOrNoneAndNoParts(t *testing.T) {
	parts, made := []string{text("a", 3), text("b", 1), "end"}, map[bool]bool{}
	for delay := 0; delay < 100; delay += 7 {
		play(t, 3, twoPlusOne, func(s *scene) {
			u, completion := s.upload("k", parts...)
			client, coordinator := s.spawn("client"), s.holder("k", 0)
			client.Go(func() { _, _ = u.Complete(ctx, s.connect(client, session.Options{}), completion) })
			s.self.sleep(time.Duration(delay) * time.Millisecond)
			client.kill()
			s.crash(coordinator)
			err := u.Abort(ctx, s.session)
			s.start(coordinator)
			if made[err != nil] = true; err == nil {
				s.rest(0)
				return
			}
			s.expect(errors.Is(err, multipart.ErrNoUpload), "the abort gave %v", err)
			s.rest(1)
			s.holds("k", strings.Join(parts, ""))
			s.must(errOf(u.Complete(ctx, s.session, completion)))
		})
	}
	if len(made) != 2 {
		t.Errorf("the crashes should fall on both sides of the commit, and gave only %v", made)
	}
}

func TestCompletingSendsNoData(t *testing.T) {
	for _, policy := range []ringstate.Policy{cloned, twoPlusOne} {
		play(t, 3, policy, func(s *scene) {
			carriers := 0
			s.options.Tap = func(_ time.Duration, _ ring.NodeID, frame wire.Frame) {
				if bytes.Contains(slices.Concat(frame.Body, frame.Bulk), []byte("payload")) {
					carriers++
				}
			}
			parts := []string{text("payload a", 3), text("payload b", 2)}
			u, completion := s.upload("k", parts...)
			s.must(s.settle())
			uploading := carriers
			s.must(errOf(u.Complete(ctx, s.session, completion)))
			s.rest(1)
			s.expect(uploading > 0 && carriers == uploading, "%d messages had data during the upload, and %d after it", uploading, carriers-uploading)
			s.holds("k", strings.Join(parts, ""))
		})
	}
}

func TestLifecycleRulesReachWhatWasStoredBeforeThem(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		s.put("old/a", text("a", 2))
		s.put("kept", "k")
		s.upload("old/b", text("b", 2))
		rule := ringstate.Rule{Prefix: "old/", Days: 1, UploadDays: 1}
		s.edit(api.Change{Configure: &api.Configure{Bucket: "b", Aspects: []ringstate.Aspect{ringstate.SetLifecycle}, Settings: ringstate.Settings{Lifecycle: []ringstate.Rule{rule}}}})
		s.must(s.settle())
		s.holds("old/a", text("a", 2))
		for _, n := range s.nodes {
			n.process.skew += 48 * time.Hour
		}
		s.rest(1)
		s.holds("kept", "k")
	})
}

func TestForceDoesNotDeleteABucketWithObjectLock(t *testing.T) {
	play(t, 3, ringstate.Policy{History: 1}, func(s *scene) {
		s.edit(api.Change{Configure: &api.Configure{Bucket: "b", Aspects: []ringstate.Aspect{ringstate.SetLocking}}})
		s.put("k", "locked")
		s.fails(errOf(s.session.Change(ctx, api.Change{DeleteBucket: "b", Force: true})), wire.NotEmpty, "a forced deletion")
		s.holds("k", "locked")
	})
}
