package peer

import "fmt"

// versions is the range of protocol versions that a release speaks. A version
// covers the frames and the messages in them.
type versions struct{ oldest, newest uint8 }

// released is this release's range. To allow rolling upgrades, a release that
// raises newest goes on speaking the version before.
var released = versions{oldest: 1, newest: 1}

func (v versions) String() string {
	if v.oldest == v.newest {
		return fmt.Sprintf("version %d", v.oldest)
	}
	return fmt.Sprintf("versions %d to %d", v.oldest, v.newest)
}

// settle returns the highest version that both ends speak.
func (v versions) settle(theirs versions) (uint8, error) {
	version := min(v.newest, theirs.newest)
	if version >= max(v.oldest, theirs.oldest) {
		return version, nil
	}
	older := "that node"
	if v.newest < theirs.newest {
		older = "this program"
	}
	return 0, fmt.Errorf("no protocol version in common: this program speaks %v and that node %v: upgrade %s, one release at a time", v, theirs, older)
}
