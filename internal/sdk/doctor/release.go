package doctor

import (
	_ "embed"
	"runtime/debug"
	"strings"
)

// release is set by packaging/build, through the linker.
var release string

// archived is the commit in a tree that came from git archive, and a placeholder in a clone.
//
//go:embed commit.txt
var archived string

// Release is this program's version: the one that was stamped in, or else what the Go tool
// recorded, which is a tag or the time and hash of a commit, or else the commit of an archive.
func Release() string {
	const unknown = "(devel)"
	if release != "" {
		return release
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != unknown {
		return info.Main.Version
	}
	if !strings.HasPrefix(archived, "$") {
		return "v0.0.0+" + strings.TrimSpace(archived)
	}
	return unknown
}
