package node

import (
	"fmt"
	"net/http"
	"net/url"
	"path"
	"runtime/pprof"
	"strconv"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
)

// maxProfileSeconds bounds a profile of the processor.
const maxProfileSeconds = 300

// serveProfiling has a port of its own, since it asks for no key. Package net/http/pprof
// would also add itself to the default server of every program that embeds a node.
func (n *Node) serveProfiling(hostPort string) error {
	if hostPort == "" {
		return nil
	}
	listener, err := listenTCP(n.life, hostPort)
	if err != nil {
		return fmt.Errorf("cannot listen for profiling on %s: %w", hostPort, err)
	}
	n.profiling = &http.Server{Handler: http.HandlerFunc(n.profile), ReadHeaderTimeout: headerTimeout}
	n.runtime.Go(func() { _ = n.profiling.Serve(listener) }) // it ends when the node is closed
	return nil
}

func numberIn(query url.Values, name string, otherwise int) int {
	if number, err := strconv.Atoi(query.Get(name)); err == nil {
		return number
	}
	return otherwise
}

func (n *Node) profile(w http.ResponseWriter, r *http.Request) {
	name := path.Base(r.URL.Path)
	if snapshot := pprof.Lookup(name); snapshot != nil {
		_ = snapshot.WriteTo(w, numberIn(r.URL.Query(), "debug", 0)) // the client has gone
		return
	}
	if name != "profile" {
		answerText(w, http.StatusNotFound, "ask for /debug/pprof/profile, heap, allocs or goroutine")
		return
	}
	if err := pprof.StartCPUProfile(w); err != nil {
		answerText(w, http.StatusConflict, err.Error())
		return
	}
	defer pprof.StopCPUProfile()
	sched.Sleep(r.Context(), &n.runtime, time.Duration(min(numberIn(r.URL.Query(), "seconds", 30), maxProfileSeconds))*time.Second)
}
