package sim

import (
	"testing"
	"time"

	"github.com/ringstore/ringstore/internal/base/background"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

func TestANodeThatHasJustReturnedCountsAsUp(t *testing.T) {
	for name, command := range map[string]func(*scene, *session.Session){
		"scrub": func(s *scene, admin *session.Session) {
			done, err := admin.Run(ctx, background.Scrub, nil)
			s.expect(err == nil && len(done.Absent) == 0, "absent: %v, %v", done.Absent, err)
		},
		"remove": func(s *scene, admin *session.Session) {
			s.fails(errOf(admin.Change(ctx, api.Change{Remove: "n3"})), wire.Conflict, "removing a node that is up")
		},
		"recover": func(s *scene, admin *session.Session) {
			s.fails(errOf(admin.Change(ctx, api.Change{Recover: &api.Recover{Lost: []string{"n3"}}})), wire.Conflict, "naming a node that is up")
		},
	} {
		t.Run(name, func(t *testing.T) {
			play(t, 4, cloned, func(s *scene) {
				asked, away := s.nodes[0], s.nodes[3]
				admin := s.as(adminKey, asked)
				// Its answers come later than a broadcast waits for a suspect.
				s.distance = map[link]time.Duration{{away.id, asked.id}: 200 * time.Millisecond}
				s.crash(away)
				done, err := admin.Run(ctx, background.Scrub, nil)
				s.expect(err == nil && len(done.Absent) == 1, "absent while it is down: %v, %v", done.Absent, err)
				s.start(away)
				for away.core == nil {
					s.self.sleep(time.Millisecond)
				}
				command(s, admin)
			})
		})
	}
}
