package dashboard

import (
	"net/http"

	"golang.org/x/sync/semaphore"

	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

// maxLengthyCalls run at once, beside the other calls.
const maxLengthyCalls = 8

// answerAtLength is answer for a call that may copy an object's data, and so has no time limit.
func answerAtLength[Reply any](s *Server, turns *semaphore.Weighted, handle func(*call) (Reply, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		reply, err := func() (reply Reply, err error) {
			c, err := s.authenticate(r.Context(), r, bearer(r))
			if err != nil {
				return reply, err
			}
			if c.body, err = readSmall(w, r.Body); err != nil {
				return reply, err
			}
			if err := takeTurn(c.ctx, turns); err != nil {
				return reply, err
			}
			defer turns.Release(1)
			return handle(c)
		}()
		if err != nil {
			s.fail(w, r, err)
			return
		}
		writeJSON(w, http.StatusOK, reply)
	}
}

// answerSigned is answer for a call that signs something. It gives the secret with which the
// session began, so that what is signed ends when that secret does.
func answerSigned[Reply any](s *Server, handle func(c *call, secret string) (Reply, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		answer(s, func(c *call) (reply Reply, err error) {
			_, secret, err := s.verify(c.ctx, forSession, bearer(r))
			if err != nil {
				return reply, err
			}
			return handle(c, secret)
		})(w, r)
	}
}

// judgedAs opens a session whose commands are all decided as the given actions, as those of
// the same request over S3 are.
func (s *Server) judgedAs(c *call, options session.Options, asks ...api.Ask) *session.Session {
	options.Caller = new(*c.session.Sender().Caller)
	options.Caller.Asks = asks
	return s.options.Session(c.key.ID, options)
}
