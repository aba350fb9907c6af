package main

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/units"
)

func parseClones(text string) (r client.Redundancy, err error) {
	r.Clones, err = atLeast(1)(text)
	return r, err
}

func parseErasure(text string) (r client.Redundancy, err error) {
	r.DataShards, r.ParityShards, err = units.ParseCode(text)
	return r, err
}

// redundancyFlags declares the flags of the usual redundancy, or of the cold one.
// A new code drops the old threshold, which was chosen for the old code.
func redundancyFlags(command *cobra.Command, e *edits[client.Policy], prefix, data string, part func(*client.Policy) *client.Redundancy) {
	setCode := func(p *client.Policy, r client.Redundancy) {
		r.Pool = part(p).Pool
		*part(p) = r
	}
	editFlag(command, e, prefix+"clones", "keep `N` whole copies of "+data, parseClones, setCode)
	editFlag(command, e, prefix+"erasure", "keep "+data+" as `K+M` shards, any K of which are enough", parseErasure, setCode)
	editFlag(command, e, prefix+"write-threshold", "a write of "+data+" needs `N` clones or shards (default a majority, or K+1)", atLeast(0),
		func(p *client.Policy, n int) { part(p).WriteThreshold = n })
	listFlag(command, e, prefix+"pool", "keep "+data+" on the nodes with all these `KEY=VALUE` labels", asText,
		func(p *client.Policy, labels []string) { part(p).Pool = labels })
	exclusive(command, prefix+"clones", prefix+"erasure")
}

func policyFlags(command *cobra.Command) *edits[client.Policy] {
	type policy = client.Policy
	e := &edits[policy]{}
	command.Flags().SortFlags = false
	redundancyFlags(command, e, "", "the data", func(p *policy) *client.Redundancy { return &p.Redundancy })
	listFlag(command, e, "record-pool", "keep the records on the nodes with all these `KEY=VALUE` labels", asText, func(p *policy, v []string) { p.RecordPool = v })
	editFlag(command, e, "class", "keep all on the nodes that are cleared for the `CLASS`", asText, func(p *policy, v string) { p.Class = v })
	editFlag(command, e, "history", "keep `N` earlier revisions", atLeast(0), func(p *policy, v int) { p.History = v })
	editFlag(command, e, "history-age", "keep earlier revisions for this `TIME`", units.ParseDuration, func(p *policy, v time.Duration) { p.HistoryAge = v })
	editFlag(command, e, "ttl", "delete objects this `TIME` after they were put", units.ParseDuration, func(p *policy, v time.Duration) { p.TTL = v })
	editFlag(command, e, "max-object-size", "refuse objects above this `SIZE`", units.ParseSize, func(p *policy, v int64) { p.MaxObjectSize = v })
	editFlag(command, e, "quota", "refuse writes beyond this total `SIZE`", units.ParseSize, func(p *policy, v int64) { p.Quota = v })
	editFlag(command, e, "hash", "address chunks by this `HASH`: blake3 (the default) or sha256", asText, func(p *policy, v string) { p.Hash = v })
	listFlag(command, e, "functions", "place clones by the hash functions with these `NUMBERS`, from 0 to 255", atLeast(0), func(p *policy, v []int) { p.Functions = v })
	editFlag(command, e, "cold-after", "data is cold after this `TIME`", units.ParseDuration, func(p *policy, v time.Duration) {
		if p.ColdAfter = v; v == 0 {
			p.Cold = client.Redundancy{}
		}
	})
	redundancyFlags(command, e, "cold-", "cold data", func(p *policy) *client.Redundancy { return &p.Cold })
	return e
}

func describeRedundancy(r client.Redundancy) string {
	text := "up to 3 clones"
	if r.DataShards > 0 {
		text = fmt.Sprintf("erasure %d+%d", r.DataShards, r.ParityShards)
	} else if r.Clones > 0 {
		text = counted(r.Clones, "clone")
	}
	if r.WriteThreshold > 0 {
		text += fmt.Sprintf(" (%d to write)", r.WriteThreshold)
	}
	if len(r.Pool) > 0 {
		text += " on " + strings.Join(r.Pool, ",")
	}
	return text
}

// describePolicy leaves out what is as by default.
func describePolicy(p client.Policy) string {
	parts := []string{describeRedundancy(p.Redundancy)}
	add := func(set bool, part string) {
		if set {
			parts = append(parts, part)
		}
	}
	add(len(p.RecordPool) > 0, "records on "+strings.Join(p.RecordPool, ","))
	add(p.Class != "", "class "+p.Class)
	add(p.History > 0, "history "+strconv.Itoa(p.History))
	add(p.HistoryAge > 0, "history for "+units.FormatDuration(p.HistoryAge))
	add(p.TTL > 0, "ttl "+units.FormatDuration(p.TTL))
	add(p.MaxObjectSize > 0, "objects up to "+units.FormatSize(p.MaxObjectSize))
	add(p.Quota > 0, "quota "+units.FormatSize(p.Quota))
	add(cmp.Or(p.Hash, "blake3") != "blake3", "hash "+p.Hash)
	add(len(p.Functions) > 0, fmt.Sprint("functions ", p.Functions))
	add(p.ColdAfter > 0, "after "+units.FormatDuration(p.ColdAfter)+" "+describeRedundancy(p.Cold))
	return strings.Join(parts, ", ")
}

func describeSurvival(s client.Survival) string {
	if s.Nodes < 0 {
		return "some data is out of reach"
	}
	return counted(s.Nodes, "node") + " or " + counted(s.Zones, "zone")
}
