package doctor

import (
	"reflect"
	"testing"

	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/ring"
)

// seenByA is a ring of a, b and c, of which this program reaches only a.
func seenByA(probes map[ring.NodeID]api.Probe, used ...int64) evidence {
	e := evidence{state: &ringstate.State{}, status: &api.Status{}, seen: map[ring.NodeID]*api.Examination{"a": {Probes: probes}}}
	for i, name := range []string{"a", "b", "c"} {
		m := &ringstate.Member{ID: ring.NodeID(name), Traits: ringstate.Traits{Name: name}, Contact: ringstate.Contact{Addresses: []string{name + ":7400"}}}
		e.state.Members = append(e.state.Members, m)
		if i < len(used) {
			e.status.Nodes = append(e.status.Nodes, api.NodeStatus{Member: *m, Up: true, Used: used[i] << 30, Free: (100 - used[i]) << 30})
		}
	}
	return e
}

func expect(t *testing.T, findings []Finding, want map[string]bool) {
	t.Helper()
	got := map[string]bool{}
	for _, f := range findings {
		got[f.Message] = f.Problem
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestDisks(t *testing.T) {
	expect(t, seenByA(map[ring.NodeID]api.Probe{"a": {Fault: "input/output error"}}, 89, 95, 98).disks(), map[string]bool{
		"the store of a takes no writes: input/output error":         true,
		"b has only 5 GiB free of 100 GiB":                           false,
		"c is full and refuses new data, with 2 GiB free of 100 GiB": true,
	})
}

func TestVersions(t *testing.T) {
	probes := map[ring.NodeID]api.Probe{"a": {Release: "v1.1.0"}, "b": {Failure: "refused"}, "c": {Release: "v1.1.0"}}
	expect(t, seenByA(probes).versions(), map[string]bool{})
	probes["b"] = api.Probe{Release: "v1.0.0"}
	expect(t, seenByA(probes).versions(), map[string]bool{"the nodes run different releases: v1.0.0 on b; v1.1.0 on a, c": false})
}

func TestANodeThatOnlyThisMachineCannotReachIsAWarning(t *testing.T) {
	e := seenByA(map[ring.NodeID]api.Probe{"a": {}, "b": {}, "c": {}})
	e.unreached = map[ring.NodeID]string{"b": "no route"}
	expect(t, e.reachability(), map[string]bool{"this machine cannot reach b at b:7400, though members can: no route": false})
}

func TestASlowProbeIsNoEvidenceOfSkew(t *testing.T) {
	probes := map[ring.NodeID]api.Probe{"a": {}, "b": {}, "c": {Ahead: 3 * skewWarning, RoundTrip: 5 * skewWarning}}
	expect(t, seenByA(probes).clocks(), map[string]bool{})
}

func TestAMemberOnLoopbackAmongOtherMachines(t *testing.T) {
	e := seenByA(map[ring.NodeID]api.Probe{"a": {}, "b": {}, "c": {}})
	e.state.Members[0].Addresses = []string{"127.0.0.1:7400"}
	expect(t, e.reachability(), map[string]bool{})
	e.state.Members[1].Addresses = []string{"192.168.1.11:7400", "127.0.0.1:7400"}
	e.seen["a"].Probes["c"] = api.Probe{Loopback: "127.0.1.1"}
	expect(t, e.reachability(), map[string]bool{
		"no other machine can reach a at 127.0.0.1:7400, which is on loopback":                                 false,
		"no other machine can reach c at c:7400: on its own machine, the name in listen resolves to 127.0.1.1": false,
	})
}

func TestEncryption(t *testing.T) {
	probes := map[ring.NodeID]api.Probe{"a": {Encryption: api.Unencrypted}, "b": {}, "c": {Failure: "refused"}}
	expect(t, seenByA(probes).encryption(), map[string]bool{})
	probes["c"] = api.Probe{Encryption: api.Encrypted}
	expect(t, seenByA(probes).encryption(), map[string]bool{
		"the store is encrypted on c, and not encrypted on a, where objects and every access key's secret are in the clear": true,
		"the store is encrypted on c, and the release on b does not say whether its own is":                                 false,
	})
}
