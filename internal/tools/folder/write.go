package folder

import (
	"errors"
	"io"
	"os"
	"path/filepath"
)

// WriteFile puts what fill writes at target, through a temporary file unless the
// target is a device or a pipe.
func WriteFile(target string, fill func(io.Writer) error) error {
	if info, err := os.Stat(target); err == nil && (!info.Mode().IsRegular() && !info.IsDir() || isDescriptor(target)) {
		out, err := openDirect(target)
		if err != nil {
			return err
		}
		return errors.Join(fill(out), out.Close())
	}
	if resolved, err := filepath.EvalSymlinks(target); err == nil {
		target = resolved
	}
	root, err := os.OpenRoot(filepath.Dir(target))
	if err != nil {
		return cannotWrite(target, err)
	}
	defer root.Close()
	out := &staged{root: root, path: filepath.Base(target)}
	defer out.discard()
	if err := out.create(usualFile); err != nil {
		return cannotWrite(target, err)
	}
	if err := fill(out); err != nil {
		return err
	}
	return out.commit()
}
