package mirror

import (
	"bufio"
	"encoding/gob"
	"fmt"
	"io"
	"math"
	"os"
	"time"
)

// backlog keeps the paths, sizes and times of any number of entries for later, in a temporary file.
type backlog struct {
	count   int64
	file    *os.File
	buffer  *bufio.Writer
	encoder *gob.Encoder
}

type postponed struct {
	Path     string
	Size     int64
	Modified time.Time
}

func (b *backlog) add(e entry) (err error) {
	if b.file == nil {
		if b.file, err = os.CreateTemp("", "ringstore-sync-"); err != nil {
			return fmt.Errorf("cannot note what is left for the end: %w", err)
		}
		_ = os.Remove(b.file.Name()) // Where an open file cannot go, close removes it.
		b.buffer = bufio.NewWriter(b.file)
		b.encoder = gob.NewEncoder(b.buffer)
	}
	b.count++
	return b.encoder.Encode(postponed{e.path, e.size, e.modified})
}

// each visits the entries in the order in which they were added.
func (b *backlog) each(visit func(entry) error) error {
	if b.file == nil {
		return nil
	}
	err := b.buffer.Flush()
	decoder := gob.NewDecoder(io.NewSectionReader(b.file, 0, math.MaxInt64))
	for i := int64(0); i < b.count && err == nil; i++ {
		var next postponed
		if err = decoder.Decode(&next); err == nil {
			err = visit(entry{path: next.Path, size: next.Size, modified: next.Modified})
		}
	}
	return err
}

func (b *backlog) close() {
	if b.file != nil {
		_, _ = b.file.Close(), os.Remove(b.file.Name()) // Nothing in it is needed any more.
	}
}
