package transfer

import (
	"sync"

	"github.com/ringstore/ringstore/internal/base/background"
	"github.com/ringstore/ringstore/ring"
)

// progress counts a gathering's sectors on its meter. It is safe for concurrent use.
type progress struct {
	meter *background.Meter

	mu      sync.Mutex
	sectors map[ring.Sector]sectorProgress
}

type sectorProgress struct {
	// awaited counts the chunks that are being fetched, and listed says that there are no others.
	awaited      int
	listed, done bool
}

// newProgress takes over the meter from an earlier try.
func newProgress(meter *background.Meter) *progress {
	earlier := meter.Counts()
	meter.Add(background.Counts{Done: -earlier.Done, Total: -earlier.Total})
	return &progress{meter: meter, sectors: map[ring.Sector]sectorProgress{}}
}

// expect adds sectors that need work.
func (p *progress) expect(sectors []ring.Sector) {
	p.change(sectors, func(*sectorProgress, bool) {})
}

// credit adds, as done, those of the sectors that are not expected to need work.
func (p *progress) credit(sectors []ring.Sector) {
	p.change(sectors, func(s *sectorProgress, known bool) { s.listed = s.listed || !known })
}

func (p *progress) listed(sectors []ring.Sector) {
	p.change(sectors, func(s *sectorProgress, _ bool) { s.listed = true })
}

func (p *progress) await(sector ring.Sector, chunks int) {
	p.change([]ring.Sector{sector}, func(s *sectorProgress, _ bool) { s.awaited += chunks })
}

func (p *progress) change(sectors []ring.Sector, change func(s *sectorProgress, known bool)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	var counts background.Counts
	for _, sector := range sectors {
		s, known := p.sectors[sector]
		if change(&s, known); !known {
			counts.Total++
		}
		if s.listed && s.awaited == 0 && !s.done {
			s.done = true
			counts.Done++
		}
		p.sectors[sector] = s
	}
	p.meter.Add(counts)
}
