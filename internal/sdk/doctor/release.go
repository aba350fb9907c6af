package doctor

import "runtime/debug"

// release is set by packaging/build, through the linker.
var release string

// Release is this program's version: the one that was stamped in, or else what the
// Go tool recorded, which is a tag or the time and hash of a commit.
func Release() string {
	if release != "" {
		return release
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}
