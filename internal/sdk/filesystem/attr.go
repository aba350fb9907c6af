package filesystem

// Ino is an inode's number, which is never used again.
type Ino uint64

// Root is the top directory.
const Root Ino = 1

// The kinds of inode, as in a mode.
const (
	kindMask  = 0o170000
	Directory = 0o040000
	Regular   = 0o100000
	Symlink   = 0o120000

	setGroup = 0o2000
)

// Attr is an inode's attributes. Times are in Unix nanoseconds.
type Attr struct {
	Ino   Ino    `cbor:"-"`
	Mode  uint32 `cbor:"1,keyasint"`
	UID   uint32 `cbor:"2,keyasint,omitempty"`
	GID   uint32 `cbor:"3,keyasint,omitempty"`
	Links uint32 `cbor:"4,keyasint,omitempty"`
	Size  int64  `cbor:"5,keyasint,omitempty"`
	// Allocated counts the bytes that are not in holes.
	Allocated int64  `cbor:"6,keyasint,omitempty"`
	Device    uint32 `cbor:"7,keyasint,omitempty"`
	Atime     int64  `cbor:"8,keyasint,omitempty"`
	Mtime     int64  `cbor:"9,keyasint,omitempty"`
	Ctime     int64  `cbor:"10,keyasint,omitempty"`
	// Target is a symbolic link's.
	Target string `cbor:"11,keyasint,omitempty"`
	// Parent, Name and Entries are a directory's.
	Parent  Ino    `cbor:"12,keyasint,omitempty"`
	Name    string `cbor:"13,keyasint,omitempty"`
	Entries int64  `cbor:"14,keyasint,omitempty"`
	// Version counts all changes, Writes those of the data, and Moves the names that it has lost.
	Version uint64 `cbor:"15,keyasint"`
	Writes  uint64 `cbor:"16,keyasint,omitempty"`
	Moves   uint64 `cbor:"17,keyasint,omitempty"`
}

// Kind is the part of the mode within kindMask.
func (a Attr) Kind() uint32 { return a.Mode & kindMask }

// IsDir reports whether the inode is a directory.
func (a Attr) IsDir() bool { return a.Kind() == Directory }

// inode is what is stored of one, apart from its items.
type inode struct {
	Attr   `cbor:"1,keyasint"`
	Holder lease `cbor:"2,keyasint,omitzero"`
	// Trashed is the time in its entry of the trash, if it has no links. Doomed says that it is being freed.
	Trashed int64 `cbor:"3,keyasint,omitempty"`
	Doomed  bool  `cbor:"4,keyasint,omitempty"`
	// Excess says that a truncation may have left blocks beyond the size.
	Excess bool `cbor:"5,keyasint,omitempty"`
	// Logged says that it has the writes in its holder's log up to this number.
	Logged uint64 `cbor:"6,keyasint,omitempty"`
}

// sessionID is random, and never zero.
type sessionID uint64

// lease holds for as long as its session has not ended and is in that epoch. So one small write
// gives up all of a session's leases.
type lease struct {
	_       struct{} `cbor:",toarray"`
	Session sessionID
	Epoch   uint64
}

// Entry is a name in a directory.
type Entry struct {
	Name string `cbor:"-"`
	Ino  Ino    `cbor:"1,keyasint"`
	Kind uint32 `cbor:"2,keyasint"`
}
