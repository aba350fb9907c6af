package integration

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/ringstore/ringstore/client"
)

const (
	// oneWay is half of the round trip between any two hosts.
	oneWay = 40 * time.Millisecond
	// onTheWay bounds the packets between two hosts, far above what their rate lets through.
	onTheWay = 4096
)

// shaped is hosts with uplinks of 10 Mbit/s. The test carries their packets and holds each
// back, which needs nothing of the kernel but tunnels and a token bucket.
type shaped struct {
	*spreadRing
	// sent counts the bytes of all packets between hosts.
	sent atomic.Int64
}

type packet struct {
	data []byte
	due  time.Time
}

func newShaped(t *testing.T, hosts int) *shaped {
	dir, n := t.TempDir(), network{t, fmt.Sprintf("ringstore-%d-%d-", os.Getpid(), networks.Add(1))}
	s := &shaped{spreadRing: &spreadRing{n, dir, user{t: t, profile: filepath.Join(dir, "n1", "client.yaml")}, map[int]*process{}, ""}}
	tunnels, inbound := make([]*os.File, hosts+1), make([]chan packet, hosts+1)
	for host := 1; host <= hosts; host++ {
		n.addHost(host)
		tunnels[host], inbound[host] = n.tunnel(host), make(chan packet, onTheWay)
		n.ip("-n", n.namespace(host), "address", "add", n.address(host)+"/24", "dev", "eth0")
		n.ip("-n", n.namespace(host), "link", "set", "eth0", "up")
		if out, err := exec.Command("tc", "-n", n.namespace(host), "qdisc", "add", "dev", "eth0", "root", "tbf", "rate", "10mbit", "burst", "16k", "latency", "400ms").CombinedOutput(); err != nil {
			t.Skipf("this needs tc and a kernel with tbf: %v: %s", err, out)
		}
	}
	for host := 1; host <= hosts; host++ {
		go s.collect(tunnels[host], inbound)
		go deliver(t, inbound[host], tunnels[host])
	}
	return s
}

// tunnel makes a host's eth0, and returns the other end of it.
func (n network) tunnel(host int) *os.File {
	opened := make(chan error)
	var fd int
	go func() {
		// The thread stays locked, and so ends with this goroutine.
		runtime.LockOSThread()
		opened <- func() error {
			namespace, err := os.Open("/run/netns/" + n.namespace(host))
			if err != nil {
				return err
			}
			defer namespace.Close()
			if err := unix.Setns(int(namespace.Fd()), unix.CLONE_NEWNET); err != nil {
				return err
			}
			if fd, err = unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0); err != nil {
				return err
			}
			request, _ := unix.NewIfreq("eth0") // fails only on a long name
			request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI)
			return unix.IoctlIfreq(fd, unix.TUNSETIFF, request)
		}()
	}()
	if err := <-opened; err != nil {
		n.t.Skipf("this needs the privilege to make tunnels: %v", err)
	}
	file := os.NewFile(uintptr(fd), "tunnel")
	n.t.Cleanup(func() { _ = file.Close() })
	return file
}

func (s *shaped) collect(tunnel *os.File, inbound []chan packet) {
	// lastByte is where an IPv4 header has the number of the host that the packet is for.
	const lastByte = 19
	for {
		data := make([]byte, 1500)
		size, err := tunnel.Read(data)
		if err != nil {
			return
		}
		if to := int(data[lastByte]); data[0]>>4 == 4 && to > 0 && to < len(inbound) {
			s.sent.Add(int64(size))
			select {
			case inbound[to] <- packet{data[:size], time.Now().Add(oneWay)}:
			default:
			}
		}
	}
}

func deliver(t *testing.T, inbound <-chan packet, tunnel *os.File) {
	for {
		select {
		case <-t.Context().Done():
			return
		case p := <-inbound:
			time.Sleep(time.Until(p.due))
			_, _ = tunnel.Write(p.data) // a link may lose a packet
		}
	}
}

// aws runs the tool on a host, against the first node. It differs from its defaults only
// in that a retry is a failure.
func (s *shaped) aws(host int, key client.Key, args ...string) {
	s.t.Helper()
	p := program(s.t, append([]string{"--endpoint-url", "http://" + s.address(1) + ":7480"}, args...)...).of(findProgram(s.t, "aws", "aws-cli", "--version"))
	p.Env = append(p.Env, "AWS_ACCESS_KEY_ID="+key.AccessKey, "AWS_SECRET_ACCESS_KEY="+key.SecretKey, "AWS_EC2_METADATA_DISABLED=true", "AWS_MAX_ATTEMPTS=1")
	s.on(host, p).start().exits(0)
}

func TestSlowLinksMakeWorkSlowAndNeverMakeItFail(t *testing.T) {
	// With the tool on the node's own machine, nothing but the node holds it back.
	for name, host := range map[string]int{"from afar": 4, "from nearby": 1} {
		t.Run(name, func(t *testing.T) {
			if t.Parallel(); host == 1 && !*full {
				t.Skip("this runs with -full")
			}
			s, bytes := newShaped(t, 4), size(9<<20, 80<<20)
			s.add(1, everywhere, "--http=0.0.0.0:7480")
			s.add(2, everywhere)
			s.add(3, everywhere)
			s.ok(1, "", "bucket", "create", "data")
			key := decode[client.Key](t, s.ok(1, "", "key", "create", "s3", "--admin", "--json"))
			file, text := filepath.Join(t.TempDir(), "file"), noiseText(1, bytes)
			writeFile(t, file, text, 0o644)

			before, began, needed := s.sent.Load(), time.Now(), 2*bytes
			s.aws(host, key, "s3", "cp", "--no-progress", file, "s3://data/file")
			s.ok(1, "", "status", "--wait")
			if host != 1 {
				needed += bytes
			}
			ratio := float64(s.sent.Load()-before) / float64(needed)
			t.Logf("%d MiB took %v, and the links carried %.3f times what the clones need", bytes>>20, time.Since(began).Round(time.Second), ratio)
			if ratio > 1.2 {
				t.Errorf("the links carried %.2f times what the clones need", ratio)
			}
			if host == 1 {
				return
			}

			began = time.Now()
			s.ok(4, "", "init", "--dir", filepath.Join(s.dir, "n4"), "--name", "n4", "--engine", *engine, "--http", "", everywhere, "--join", strings.TrimSpace(s.ok(1, "", "invite")))
			joiner, calls, longest := s.on(4, program(t, "node", "--dir", filepath.Join(s.dir, "n4"))).start(), 0, time.Duration(0)
			eventually(t, "the join", func() bool {
				small, asked := noiseText(byte(calls), 20_000), time.Now()
				s.ok(1+calls%3, small, "put", "-", "data/small")
				if s.ok(1+calls%2, "", "get", "data/small", "-") != small {
					t.Fatal("a get during the join gave other data")
				}
				calls, longest = calls+1, max(longest, time.Since(asked))
				return strings.Contains(joiner.stderr.String(), "msg=ready")
			})
			t.Logf("the join took %v, beside %d puts with a get, of which the longest took %v", time.Since(began).Round(time.Second), calls, longest.Round(time.Millisecond))
			if s.ok(4, "", "get", "data/file", "-") != text {
				t.Error("the file came back changed")
			}
		})
	}
}
