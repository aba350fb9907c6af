package peer

import (
	"bufio"
	"bytes"
	"encoding/hex"
	"slices"
	"strings"
	"testing"

	"github.com/ringstore/ringstore/internal/base/wire"
)

func encodeFrame(kind frameKind, call uint64, f wire.Frame) []byte {
	return slices.Concat(headerOf(kind, call, f).appendTo(nil), f.Body, f.Bulk)
}

var sampleFrame = wire.Frame{Method: 3, Large: true, Failed: true, Ring: 5, Clock: 6, Body: []byte{7}, Bulk: []byte{8, 9}}

func TestFrameFormat(t *testing.T) {
	want := "01" + "02" + "03" + "0003" + "0000000000000004" + "0000000000000005" + "0000000000000006" + "00000001" + "00000002" + "07" + "0809"
	if got := hex.EncodeToString(encodeFrame(kindReply, 4, sampleFrame)); got != want {
		t.Fatalf("got  %s\nwant %s", got, want)
	}
}

func TestManyAddressesAreCutAtAWholeOne(t *testing.T) {
	const address = "[2001:db8::1]:7000"
	got := strings.Fields(string(encodeAddresses(slices.Repeat([]string{address}, 100))))
	if want := (maxHelloBytes + 1) / (len(address) + 1); len(got) != want || got[want-1] != address {
		t.Fatalf("got %q", got)
	}
}

func FuzzFrame(f *testing.F) {
	f.Add(encodeFrame(kindRequest, 1, sampleFrame))
	f.Add(encodeFrame(kindBusy, 1, wire.Frame{}))
	f.Add(header{kind: kindRequest, body: 1<<32 - 1}.appendTo(nil))
	f.Fuzz(func(t *testing.T, data []byte) {
		r := bufio.NewReader(bytes.NewReader(data))
		h, err := readHeader(r, released.newest, maxGuestBodyBytes)
		if err != nil {
			return
		}
		if h.body > maxGuestBodyBytes || h.bulk > wire.MaxBulkBytes {
			t.Fatalf("accepted %+v", h)
		}
		if frame, err := h.readPayload(r); err == nil && !bytes.HasPrefix(data, encodeFrame(h.kind, h.call, frame)) {
			t.Fatalf("%x was read as %+v", data, frame)
		}
	})
}

func FuzzHello(f *testing.F) {
	var sample bytes.Buffer
	must(f, hello{versions: released, payload: (&guestPass{accessKey, NewIdentity()}).proof("guest", "node")}.write(&sample))
	f.Add(sample.Bytes())
	f.Fuzz(func(t *testing.T, data []byte) {
		h, err := readHello(bytes.NewReader(data))
		if err != nil {
			return
		}
		var again bytes.Buffer
		must(t, h.write(&again))
		if len(h.payload) > maxHelloBytes || !bytes.HasPrefix(data, again.Bytes()) {
			t.Fatalf("%x was read as %+v", data, h)
		}
		if _, _, ok := checkProof(h.payload, "guest", "node", func(string) (string, bool) { return "another secret", true }); ok {
			t.Fatalf("%x passed without the secret", data)
		}
	})
}
