package sim

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/sdk/doctor"
)

// diagnoses insists on just so many findings, as "CHECK LEVEL: MESSAGE", that match the patterns.
func (s *scene) diagnoses(patterns ...string) {
	checks, err := doctor.Examine(ctx, s.session)
	s.must(err)
	var found []string
	for _, check := range checks {
		for _, f := range check.Findings {
			s.expect(f.Remedy != "", "%q has no remedy", f.Message)
			found = append(found, fmt.Sprintf("%s %s: %s", check.Name, map[bool]string{true: "problem", false: "warning"}[f.Problem], f.Message))
		}
	}
	s.expect(len(found) == len(patterns), "the findings are\n%s\nwant %q", strings.Join(found, "\n"), patterns)
	for i, pattern := range patterns {
		s.expect(regexp.MustCompile(pattern).MatchString(found[i]), "the finding is %q, want %q", found[i], pattern)
	}
}

// zone puts the nodes in the zones, in order.
func (s *scene) zone(zones ...string) {
	for i, zone := range zones {
		s.must(s.setTraits(s.nodes[i], func(t *ringstate.Traits) { t.Zone = zone }))
	}
	s.must(s.settle())
}

func TestTheDoctorFindsCutLinksAndDeadNodes(t *testing.T) {
	play(t, 3, ringstate.Policy{}, func(s *scene) {
		s.zone("", "", "")
		s.diagnoses()
		cut := link{s.nodes[0].id, s.nodes[2].id}
		s.cut[cut] = true
		// The link carries one node's requests and the other's replies.
		s.diagnoses("reachability problem: n2 cannot reach n0 ", "reachability problem: n0 cannot reach n2 ")
		delete(s.cut, cut)

		s.crash(s.nodes[1])
		s.diagnoses("reachability problem: n1 at .* answers nobody", "policies warning: the bucket b has no failure to spare")
		s.crash(s.nodes[2])
		s.diagnoses("n1 at .* answers nobody", "n2 at .* answers nobody", "policies problem: the bucket b is partly out of reach")
	})
}

func TestTheDoctorNamesTheClockThatIsWrong(t *testing.T) {
	play(t, 3, ringstate.Policy{}, func(s *scene) {
		s.zone("", "", "")
		s.nodes[0].process.skew = time.Second
		s.diagnoses()
		s.nodes[0].process.skew = time.Minute
		s.diagnoses("clocks warning: the clock of n0 is 1m ahead of")
		s.nodes[0].process.skew = -3 * time.Hour
		s.diagnoses("clocks problem: the clock of n0 is 3h behind")
	})
}

func TestTheDoctorFindsPoliciesThatTheRingCannotMeet(t *testing.T) {
	play(t, 3, ringstate.Policy{}, func(s *scene) {
		s.zone("attic", "attic", "cellar")
		s.diagnoses("policies warning: the bucket b is not readable with a zone down")
		s.zone("", "", "")
		s.bucket("single", ringstate.Policy{Redundancy: ringstate.Redundancy{Clones: 1}})
		s.diagnoses("policies warning: the bucket single is not readable with a node down")
		s.edit(api.Change{DeleteBucket: "single"})

		s.bucket("coded", ringstate.Policy{Redundancy: ringstate.Redundancy{Data: 2, Parity: 1}})
		s.edit(api.Change{Leave: "n2", Force: true})
		s.must(s.settle())
		s.diagnoses(
			"policies problem: the bucket coded needs 3 nodes that store data, and the ring has 2",
			"policies warning: the bucket b needs 3 nodes that store data, and the ring has 2")
	})
}
