package usage

import (
	"github.com/dustin/go-humanize"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/ring"
	"github.com/ringstore/ringstore/storage"
)

// Usual is the placement by which shares are shown.
var Usual = ring.Placement{Clones: ringstate.DefaultClones, Chunks: true}

// Moves estimates what each member would gain and lose in the handover of next,
// a version that follows the counted one.
func (c *Count) Moves(next *ringstate.State) []api.Move {
	sizes := map[ringstate.Group]int64{}
	for group, total := range c.OneCopy() {
		sizes[group] = total.Bytes
	}
	gains, losses := next.Moves(sizes)
	before, after := next.Pool(ringstate.PoolKey{}).Present().Shares(Usual), next.Pool(ringstate.PoolKey{}).Future().Shares(Usual)
	moves := make([]api.Move, len(next.Members))
	for i, m := range next.Members {
		moves[i] = api.Move{
			Node: m.ID, Name: m.Name, Share: before[m.ID], NextShare: after[m.ID],
			Gains: int64(gains[m.ID]), Loses: int64(losses[m.ID]),
		}
	}
	return moves
}

// CheckRoom refuses moves that would overfill a node. A node fetches before it
// drops, so what it loses makes no room.
func (c *Count) CheckRoom(moves []api.Move) error {
	for _, move := range moves {
		// A node whose disk does not answer has not said how full it is, like one that is down.
		if report := c.Reports[move.Node]; report != nil && report.Usage != (storage.Usage{}) && move.Gains > report.Usage.Free {
			return wire.Errorf(wire.Conflict, "%s would have to take about %s and has %s free: add a device to it, lower its weight, or delete objects",
				move.Name, humanize.IBytes(uint64(move.Gains)), humanize.IBytes(uint64(max(report.Usage.Free, 0))))
		}
	}
	return nil
}
