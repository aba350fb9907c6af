package drill

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/ringstore/ringstore/internal/base/units"
)

// Report says what a trial did and found.
type Report struct {
	// Source is empty for generated files.
	Source string `json:"source,omitempty"`
	// Files and Bytes count all that was stored, the files written during the
	// failure too. Skipped counts what is no regular file, or could not be read or named.
	Files   int    `json:"files"`
	Bytes   int64  `json:"bytes"`
	Skipped int    `json:"skipped"`
	Steps   []Step `json:"steps"`
	// Moved is what nodes fetched from each other, for handovers and repairs.
	Moved int64 `json:"bytes_moved"`
	// Shares is the ring after the last step.
	Shares []Share `json:"shares"`
	Hops   Hops    `json:"hops"`
	// Verified counts the files that came back whole at the end.
	Verified    int      `json:"files_verified"`
	Differences []string `json:"differences,omitempty"`
	Passed      bool     `json:"passed"`
}

// Step is one event, until the ring was at rest again.
type Step struct {
	Event   string  `json:"event"`
	Nodes   int     `json:"nodes"`
	Moved   int64   `json:"bytes_moved"`
	Seconds float64 `json:"seconds"`
}

// Share is what one node holds.
type Share struct {
	Node string `json:"node"`
	// Share is the fraction of all objects that placement gives it a clone of.
	Share   float64 `json:"share"`
	Objects int64   `json:"objects"`
	Bytes   int64   `json:"bytes"`
}

// Hops counts how often lookups that began at a random node were forwarded.
type Hops struct {
	Lookups int     `json:"lookups"`
	Mean    float64 `json:"mean"`
	Most    int     `json:"most"`
}

func (r *Report) String() string {
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "STEP\tNODES\tMOVED\tTIME")
	for _, step := range r.Steps {
		fmt.Fprintf(table, "%s\t%d\t%s\t%.1f s\n", step.Event, step.Nodes, units.FormatSize(step.Moved), step.Seconds)
	}
	fmt.Fprintln(table, "\nNODE\tSHARE\tOBJECTS\tHOLDS")
	for _, share := range slices.SortedFunc(slices.Values(r.Shares), byNumber) {
		fmt.Fprintf(table, "%s\t%.1f%%\t%d\t%s\n", share.Node, 100*share.Share, share.Objects, units.FormatSize(share.Bytes))
	}
	_ = table.Flush() // a strings.Builder does not fail
	fmt.Fprintf(&text, "\nBytes moved between nodes: %s, for %s stored in %d clones.\n", units.FormatSize(r.Moved), units.FormatSize(r.Bytes), clones)
	if r.Hops.Lookups > 0 {
		fmt.Fprintf(&text, "Hops from a random node to a holder: %.2f on average and %d at most, in %s.\n", r.Hops.Mean, r.Hops.Most, counted(r.Hops.Lookups, "lookup"))
	}
	if r.Skipped > 0 {
		fmt.Fprintf(&text, "Left out: %d (links, special or unreadable files, and names that are too long or not UTF-8).\n", r.Skipped)
	}
	for _, difference := range r.Differences {
		fmt.Fprintf(&text, "Differs: %s\n", difference)
	}
	fmt.Fprintf(&text, "Files verified: %d of %d. ", r.Verified, r.Files)
	if r.Passed {
		return text.String() + "Everything came back identical."
	}
	return text.String() + "The trial failed."
}

// byNumber puts node2 before node10.
func byNumber(a, b Share) int {
	return cmp.Or(cmp.Compare(len(a.Node), len(b.Node)), cmp.Compare(a.Node, b.Node))
}

func counted(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", n, noun)
}
