package folder

import (
	"fmt"
	"io/fs"
	"maps"
	"mime"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/ringstore/ringstore/internal/model/record"
)

// Attributes are what an object's metadata says of a file.
type Attributes struct {
	// Mode has the kind and the permissions. HasMode says that the metadata gave them.
	Mode    fs.FileMode
	HasMode bool
	// Time is when the file was modified, or zero.
	Time time.Time
	// Owner and Group count only with HasOwner.
	Owner, Group int
	HasOwner     bool
}

// EmptyFolder is the attributes of the object that stands for one.
var EmptyFolder = Attributes{Mode: fs.ModeDir | usualFolder, HasMode: true}

// Describe gives a file's attributes, with its owner only on request.
func Describe(info fs.FileInfo, owners bool) Attributes {
	a := Attributes{Mode: info.Mode() & (fs.ModePerm | fs.ModeSymlink | fs.ModeDir), HasMode: true, Time: info.ModTime()}
	if a.Mode.Type() == fs.ModeSymlink {
		a.Mode |= fs.ModePerm // Systems differ on a link's permissions, and none goes by them.
	} else if a.Mode.IsDir() {
		a.Mode |= ownersAccess
	}
	if owners {
		a.Owner, a.Group, a.HasOwner = ownerOf(info)
	}
	return a
}

// AddTo returns the metadata with the attributes. What it has already under rclone's names stays.
func (a Attributes) AddTo(metadata map[string]string) map[string]string {
	mode := strconv.FormatUint(uint64(a.kind())|uint64(a.Mode.Perm()), 8)
	with := map[string]string{record.ModeKey: mode}
	if !a.Time.IsZero() {
		with[record.TimeKey] = formatTime(a.Time)
	}
	if a.HasOwner {
		with[record.OwnerKey], with[record.GroupKey] = strconv.Itoa(a.Owner), strconv.Itoa(a.Group)
	}
	maps.Copy(with, metadata)
	with[modeKey] = mode
	return with
}

func (a Attributes) kind() kind {
	switch a.Mode.Type() {
	case fs.ModeSymlink:
		return link
	case fs.ModeDir:
		return folder
	}
	return regular
}

// AttributesOf reads metadata, and passes over what makes no sense. Without a mode, an object is a usual file.
func AttributesOf(metadata map[string]string) Attributes {
	a := Attributes{Mode: usualFile, Time: parseTime(metadata[record.TimeKey])}
	text := metadata[modeKey]
	if text == "" && !a.Time.IsZero() {
		// Without a time beside it, so common a word may mean anything.
		text = metadata[record.ModeKey]
	}
	if mode, err := strconv.ParseUint(text, 8, 16); err == nil {
		switch permissions := fs.FileMode(mode).Perm(); kind(mode & kindBits) {
		case regular:
			a.Mode, a.HasMode = permissions, true
		case link:
			a.Mode, a.HasMode = fs.ModeSymlink|fs.ModePerm, true
		case folder:
			a.Mode, a.HasMode = fs.ModeDir|permissions|ownersAccess, true
		}
	}
	owner, ownerErr := strconv.ParseUint(metadata[record.OwnerKey], 10, 32)
	group, groupErr := strconv.ParseUint(metadata[record.GroupKey], 10, 32)
	if ownerErr == nil && groupErr == nil {
		a.Owner, a.Group, a.HasOwner = int(owner), int(group), true
	}
	return a
}

// formatTime writes seconds since 1970 with a decimal fraction, as rclone does.
func formatTime(t time.Time) string {
	sign, seconds, nanos := "", t.Unix(), t.Nanosecond()
	if seconds < 0 {
		negated := time.Unix(-seconds, -int64(nanos))
		sign, seconds, nanos = "-", negated.Unix(), negated.Nanosecond()
	}
	return strings.TrimSuffix(strings.TrimRight(fmt.Sprintf("%s%d.%09d", sign, seconds, nanos), "0"), ".")
}

// parseTime also takes RFC 3339, which other tools write. It gives zero for anything else.
func parseTime(text string) time.Time {
	digits, negative := strings.CutPrefix(text, "-")
	whole, fraction, _ := strings.Cut(digits, ".")
	seconds, err := strconv.ParseUint(whole, 10, 33)
	nanos, fractionErr := strconv.ParseUint((fraction + "000000000")[:9], 10, 32)
	switch {
	case err != nil || fractionErr != nil:
		t, _ := time.Parse(time.RFC3339Nano, text)
		if t.Unix() >= 1<<33 || t.Unix() <= -1<<33 {
			return time.Time{} // A file's time is set in nanoseconds, which do not reach so far.
		}
		return t
	case negative:
		return time.Unix(-int64(seconds), -int64(nanos))
	}
	return time.Unix(int64(seconds), int64(nanos))
}

// ContentType follows the extension of the first name that has a known one, and is otherwise empty.
func ContentType(names ...string) string {
	for _, name := range names {
		if known := mime.TypeByExtension(filepath.Ext(name)); known != "" {
			return known
		}
	}
	return ""
}
