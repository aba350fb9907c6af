package dashboard

import (
	"net/http"

	"github.com/ringstore/ringstore/internal/model/ringstate"
)

// pulse is what a page must know before its node falls silent: that node's name, and where else to turn.
type pulse struct {
	Node  string `json:"node"`
	Peers []peer `json:"peers"`
}

// peer has no Origin if it has no HTTP port.
type peer struct {
	Name   string `json:"name"`
	Origin string `json:"origin,omitempty"`
}

// pulse takes no turn and asks no other node, so that only a node that is dead or hung leaves it unanswered.
func (s *Server) pulse(w http.ResponseWriter, r *http.Request) {
	if _, _, err := s.verify(r.Context(), forSession, bearer(r)); err != nil {
		s.fail(w, r, err)
		return
	}
	// The ring does not record which ports have TLS. The others are likely to be like this one.
	scheme := "http://"
	if r.TLS != nil {
		scheme = "https://"
	}
	state := s.options.Catalog.State()
	reply := pulse{Node: state.NameOf(s.options.Self), Peers: []peer{}}
	for _, m := range state.Members {
		if m.ID == s.options.Self || m.Stage == ringstate.Removed {
			continue
		}
		other := peer{Name: m.Name}
		if m.HTTP != "" {
			other.Origin = scheme + m.HTTP
		}
		reply.Peers = append(reply.Peers, other)
	}
	writeJSON(w, http.StatusOK, reply)
}
