package remote

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/gofrs/flock"
	"go.yaml.in/yaml/v3"

	"github.com/ringstore/ringstore/internal/base/durable"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/base/yamlfile"
)

const (
	format = 1
	header = "# Ringstore's remotes. Whoever can read this file has the rights of its keys.\n"
)

type file struct {
	Format  int      `yaml:"format"`
	Remotes []Remote `yaml:"remotes"`
}

// locate returns RINGSTORE_REMOTES, or else the file in the user's configuration folder.
func locate() (string, error) {
	if path := os.Getenv("RINGSTORE_REMOTES"); path != "" {
		return path, nil
	}
	dir, err := os.UserConfigDir()
	if err != nil {
		return "", fmt.Errorf("no place for remotes: set RINGSTORE_REMOTES to a file (%w)", err)
	}
	return filepath.Join(dir, "ringstore", "remotes.yaml"), nil
}

func load(path string) ([]Remote, error) {
	var f file
	if err := yamlfile.Read(path, format, &f); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	for i, r := range f.Remotes {
		if err := r.check(); err != nil {
			return nil, fmt.Errorf("%s: %s", path, err.Error()) // The file is at fault, and not the command line.
		}
		if index(f.Remotes, r.Name) != i {
			return nil, fmt.Errorf("%s has two remotes named %s", path, r.Name)
		}
		f.Remotes[i].Region = cmp.Or(r.Region, DefaultRegion)
	}
	return f.Remotes, nil
}

func index(remotes []Remote, name string) int {
	return slices.IndexFunc(remotes, func(r Remote) bool { return r.Name == name })
}

func notFound(name string) error {
	return wire.Errorf(wire.NotFound, "there is no remote %q: see `ringstore remote ls`, and add one with `ringstore remote add`", name)
}

// All returns the user's remotes, in the order in which they were added.
func All() ([]Remote, error) {
	path, err := locate()
	if err != nil {
		return nil, err
	}
	return load(path)
}

// Find returns the user's remote of that name, or an error of the kind wire.NotFound.
func Find(name string) (Remote, error) {
	remotes, err := All()
	if err != nil {
		return Remote{}, err
	}
	if i := index(remotes, name); i >= 0 {
		return remotes[i], nil
	}
	return Remote{}, notFound(name)
}

// Add stores a remote. It takes the place of one of the same name only if replace is set.
func Add(r Remote, replace bool) error {
	if err := r.check(); err != nil {
		return err
	}
	return change(func(remotes []Remote) ([]Remote, error) {
		i := index(remotes, r.Name)
		switch {
		case i < 0:
			return append(remotes, r), nil
		case !replace && remotes[i] != r:
			return nil, wire.Errorf(wire.Condition, "the remote %s exists: give --replace to change it", r.Name)
		}
		remotes[i] = r
		return remotes, nil
	})
}

// Remove forgets a remote.
func Remove(name string) error {
	return change(func(remotes []Remote) ([]Remote, error) {
		if i := index(remotes, name); i >= 0 {
			return slices.Delete(remotes, i, i+1), nil
		}
		return nil, notFound(name)
	})
}

// change rewrites the file under a lock, so that two commands at once lose nothing.
func change(edit func([]Remote) ([]Remote, error)) error {
	path, err := locate()
	if err != nil {
		return err
	}
	lock := flock.New(path + ".lock")
	if err := cmp.Or(durable.MkdirAll(filepath.Dir(path)), lock.Lock()); err != nil {
		return fmt.Errorf("save the remotes: %w", err)
	}
	defer lock.Close()
	remotes, err := load(path)
	if err != nil {
		return err
	}
	if remotes, err = edit(remotes); err != nil {
		return err
	}
	text, err := yaml.Marshal(file{format, remotes})
	if err == nil {
		err = durable.WriteFile(path, append([]byte(header), text...))
	}
	if err != nil {
		return fmt.Errorf("save the remotes: %w", err)
	}
	return nil
}
