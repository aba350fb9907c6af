package record

import (
	"fmt"
	"maps"
	"strings"
	"time"
)

// The metadata that describes a file, under the names that rclone gives it.
const (
	TimeKey  = "mtime"
	ModeKey  = "mode"
	OwnerKey = "uid"
	GroupKey = "gid"
)

// maxFileLabelBytes is room for any real file's description.
const maxFileLabelBytes = 80

var fileKeys = [...]string{TimeKey, ModeKey, OwnerKey, GroupKey}

// fileLabel joins the metadata that describes a file. With it in the summary, a listing is
// enough to compare a folder with a bucket. It is empty unless there is a time and a mode.
func fileLabel(metadata map[string]string) string {
	if metadata[TimeKey] == "" || metadata[ModeKey] == "" {
		return ""
	}
	var values [len(fileKeys)]string
	for i, key := range fileKeys {
		values[i] = metadata[key]
	}
	label := strings.Join(values[:], " ")
	if len(label) > maxFileLabelBytes || strings.Count(label, " ") != len(fileKeys)-1 {
		return ""
	}
	return label
}

// FileMetadata is the present revision's metadata that describes a file, or nil if only the
// record can tell.
func (s Summary) FileMetadata() map[string]string {
	values := strings.Split(s.File, " ")
	if len(values) != len(fileKeys) {
		return nil
	}
	metadata := make(map[string]string, len(fileKeys))
	for i, key := range fileKeys {
		if values[i] != "" {
			metadata[key] = values[i]
		}
	}
	return metadata
}

// MetadataAfterWrite is the metadata for a revision that changes some of this one's bytes. A file's
// time moves on, or the change would go unnoticed by whoever compares times.
func (v *Version) MetadataAfterWrite(now time.Time) map[string]string {
	if !v.File {
		return v.Metadata
	}
	metadata := maps.Clone(v.Metadata)
	metadata[TimeKey] = fmt.Sprintf("%d.%09d", now.Unix(), now.Nanosecond())
	if checkTexts("metadata", metadata, MaxMetadataBytes) != nil {
		delete(metadata, TimeKey)
	}
	return metadata
}
