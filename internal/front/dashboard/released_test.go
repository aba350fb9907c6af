package dashboard

import (
	"testing"
	"time"

	"github.com/ringstore/ringstore/internal/tools/golden"
)

func TestReleasedFormats(t *testing.T) {
	s := golden.Open(t)
	expires := time.Unix(2_000_000_000, 0)
	s.Same("link", []byte(Link("http://127.0.0.1:9000", "key", "secret", expires)))
	s.Same("session token", []byte(signToken(forSession, "key", "secret", expires)))
}
