package sim

import (
	"cmp"
	"context"
	"encoding/binary"
	"slices"
	"strings"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/sdk/filesystem"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/ring"
)

// A page is a number. Each block of a paged file begins with pagesInBlock of them.
const pageBytes, pagesInBlock = 8, 4

// pagedFile is one that a single mount overwrites in place and syncs, as a database would.
type pagedFile struct {
	name  string
	pages []pageHistory
}

// pageHistory has all that a page was set to, of which the one at synced is the last that an fsync has covered.
type pageHistory struct {
	values []uint64
	synced int
}

func pageOffset(index int) int64 {
	return int64(index/pagesInBlock)*filesystem.BlockBytes + int64(index%pagesInBlock)*pageBytes
}

func (u *mounter) furnishPages(name string) error {
	// The writes to many blocks take several transactions.
	file := &pagedFile{name: name, pages: make([]pageHistory, pagesInBlock*[]int{1, 3, 30}[u.random.IntN(3)])}
	for i := range file.pages {
		file.pages[i].values = []uint64{0}
	}
	u.paged = append(u.paged, file)
	_, err := u.Create(context.Background(), filesystem.Root, name, plainFile)
	return err
}

// keepPages asks goesOn before each fsync, and opens the file anew after each failure.
func (u *mounter) keepPages(file *pagedFile, pace time.Duration, goesOn func() bool) {
	for ; goesOn(); u.self.sleep(pace) {
		if f, err := u.open(file.name, filesystem.Writing); err == nil {
			u.logf("%s: the pages: %v", u.self.name, cmp.Or(u.writePages(f, file, pace, goesOn), f.Close(context.Background())))
		}
	}
}

func (u *mounter) writePages(f *filesystem.File, file *pagedFile, pace time.Duration, goesOn func() bool) (err error) {
	ctx, unsynced := context.Background(), []int(nil)
	set := func(index int, value uint64) {
		file.pages[index].values, unsynced = append(file.pages[index].values, value), append(unsynced, index)
	}
	for ; err == nil && goesOn(); u.self.sleep(u.between(0, pace)) {
		for range 1 + u.random.IntN(3) {
			index := u.random.IntN(len(file.pages))
			u.serial++
			set(index, uint64(u.serial))
			err = cmp.Or(err, f.Write(ctx, pageOffset(index), binary.BigEndian.AppendUint64(nil, uint64(u.serial))))
		}
		switch draw, from := u.random.IntN(40), u.random.IntN(len(file.pages)); {
		case draw < 1:
			for index := from; index < len(file.pages); index++ {
				set(index, 0)
			}
			_, failure := u.Update(ctx, f.Ino, filesystem.Update{Size: new(pageOffset(from))})
			err = cmp.Or(err, failure)
		case draw < 2:
			err = cmp.Or(err, f.Flush(ctx))
		case draw < 8:
			continue
		}
		if err = cmp.Or(err, f.Sync(ctx)); err == nil {
			for _, index := range unsynced {
				file.pages[index].synced = len(file.pages[index].values) - 1
			}
			unsynced = nil
		}
	}
	return err
}

// readPages fails the run if a page is older than what had been synced when the file was opened.
func (u *mounter) readPages(file *pagedFile) error {
	before := slices.Clone(file.pages)
	f, err := u.open(file.name, filesystem.Reading)
	if err != nil {
		return err
	}
	defer f.Close(context.Background())
	for index := range before {
		data := make([]byte, pageBytes)
		if _, err := f.Read(context.Background(), pageOffset(index), data); err != nil {
			return err
		}
		if got, allowed := binary.BigEndian.Uint64(data), file.pages[index].values[before[index].synced:]; !slices.Contains(allowed, got) {
			u.fail("%s finds %d in page %d of %s, which has lost the synced %d", u.self.name, got, index, file.name, allowed[0])
		}
	}
	return nil
}

// visit reads a file without a session, and so waits for the lease of a mount that has stopped.
func (m *mounting) visit(p *process, file *pagedFile) {
	v, err := filesystem.Open(context.Background(), m.connect(p, session.Options{}), volumeName, filesystem.Options{ReadOnly: true})
	if err == nil {
		err = cmp.Or((&mounter{mounting: m, self: p, Volume: v}).readPages(file), v.Close(context.Background()))
	}
	m.logf("%s has read %s: %v", p.name, file.name, err)
}

// transactionIn is nil unless the frame is a request for one.
func transactionIn(frame wire.Frame) *api.Txn {
	if frame.Method != api.TxnMethod.ID {
		return nil
	}
	if t, err := wire.Decode[api.Txn](frame.Body); err == nil && len(t.Steps) > 0 {
		return t
	}
	return nil
}

func onLog(step api.Step) bool { return strings.HasPrefix(step.Name, filesystem.LogPrefix) }

// harassReplays kills or freezes some of the nodes that it overhears replaying a log.
func (m *mounting) harassReplays() func(ring.NodeID, wire.Frame) {
	draw, left := m.streamOf("replays"), 3
	return func(from ring.NodeID, frame wire.Frame) {
		t, tender := transactionIn(frame), m.node(from)
		if t == nil || t.As != api.System || tender == nil {
			return
		}
		stores := slices.ContainsFunc(t.Steps, func(step api.Step) bool { return step.Put != nil })
		if stores {
			m.report.Faults["log replayed"]++
		}
		if !stores && !slices.ContainsFunc(t.Steps, onLog) || left == 0 || !draw.chance(0.3) {
			return
		}
		left--
		m.report.Faults["replay interrupted"]++
		soon, kills, length := draw.between(0, 5*time.Millisecond), draw.chance(0.5), draw.between(time.Second, 12*time.Second)
		m.pausedUntil = max(m.pausedUntil, m.now+soon+length+5*time.Second)
		m.after(soon, func() {
			if kills {
				m.crash(tender)
				m.after(length, func() { m.start(tender) })
			} else if tender.process != nil {
				tender.process.frozenUntil = m.now + length
			}
		})
	}
}
