//go:build !unix

package folder

import (
	"io/fs"
	"os"
	"time"
)

const onlyFolder, noFollow = 0, 0

func ownerOf(fs.FileInfo) (owner, group int, known bool) { return 0, 0, false }

func setLinkTime(*os.Root, string, time.Time) error { return nil }
