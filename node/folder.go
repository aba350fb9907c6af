package node

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"time"

	"github.com/gofrs/flock"
	"go.yaml.in/yaml/v3"

	"github.com/ringstore/ringstore/internal/base/durable"
	"github.com/ringstore/ringstore/internal/base/yamlfile"
	"github.com/ringstore/ringstore/internal/net/peer"
	"github.com/ringstore/ringstore/internal/sdk/profile"
	"github.com/ringstore/ringstore/node/internal/engines"
	"github.com/ringstore/ringstore/ring"
)

// The files of a node's folder.
const (
	settingsFile = "node.yaml"
	identityFile = "identity.pem"
	profileFile  = "client.yaml"
	membersFile  = "members.yaml"
	lockFile     = "lock"
	// rejectedFile is a list of members that could not be read.
	rejectedFile = "members.yaml.rejected"
	// initFile is the settings until Init has finished.
	initFile = "node.yaml.init"
	// standInFile is the store of a node whose own is too damaged to open.
	standInFile = "stand-in.pool"
	// migrationFile is there while a second store may be.
	migrationFile = "migration.yaml"
)

// lockPatience outlasts a process that was killed during a sync, and has its locks
// until that ends.
const lockPatience = 2 * time.Second

// notesFormat is the version of the files that only the node writes.
const notesFormat = 1

// folder is a node's folder, while this process has it to itself.
type folder struct {
	config   Config
	identity peer.Identity
	lock     *flock.Flock
}

func lockFolder(config Config) (*folder, error) {
	lock := flock.New(config.path(lockFile), flock.SetPermissions(0o644))
	ctx, cancel := context.WithTimeout(context.Background(), lockPatience)
	defer cancel()
	locked, err := lock.TryLockContext(ctx, lockPatience/100)
	if err != nil && ctx.Err() == nil {
		return nil, fmt.Errorf("lock the folder %s: %w", config.Dir, err)
	}
	if !locked {
		return nil, fmt.Errorf("the folder %s is in use: another ringstore process has it open; stop that one first", config.Dir)
	}
	return &folder{config: config, lock: lock}, nil
}

// openFolder takes the folder of a node that has been set up.
func openFolder(config Config) (*folder, error) {
	if err := config.validate(); err != nil {
		return nil, err
	}
	f, err := lockFolder(config)
	if err != nil {
		return nil, err
	}
	f.identity, err = peer.LoadIdentity(config.path(identityFile))
	if errors.Is(err, fs.ErrNotExist) {
		err = fmt.Errorf("%s has no %s, the node's key: put it back, or set up a new node with `ringstore init` in an empty folder", config.Dir, identityFile)
	}
	if err == nil {
		err = f.endMigration()
	}
	if err != nil {
		return nil, errors.Join(err, f.close())
	}
	return f, nil
}

func (f *folder) close() error { return f.lock.Close() }

func (f *folder) self() ring.NodeID { return f.identity.NodeID() }

func (f *folder) spec() engines.Spec { return f.config.spec(f.config.Store, f.self()) }

// members is the ring as the node last knew it. It is kept beside the store, so
// that a node which has lost its store knows that it was a member, and whom to ask.
type members struct {
	Format int            `yaml:"format"`
	Ring   string         `yaml:"ring"`
	Nodes  []profile.Node `yaml:"nodes"`
}

// members returns nil if the node has never been a member.
func (f *folder) members() (*members, error) {
	var known members
	err := yamlfile.Read(f.config.path(membersFile), notesFormat, &known)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return &known, err
}

func (f *folder) saveMembers(ringID string, nodes []profile.Node) error {
	const header = "# The ring's members, as this node last knew them. The node rewrites this file.\n" +
		"# If all members have moved, edit their addresses here, and then start the node.\n"
	return writeNote(f.config.path(membersFile), header, members{Format: notesFormat, Ring: ringID, Nodes: nodes})
}

func (f *folder) others(nodes []profile.Node) []profile.Node {
	return slices.DeleteFunc(slices.Clone(nodes), func(node profile.Node) bool { return node.ID == f.self() })
}

func writeNote[T any](path, header string, note T) error {
	text, err := yaml.Marshal(note)
	if err != nil {
		return err
	}
	return durable.WriteFile(path, append([]byte(header), text...))
}

// isOwnFile reports whether the path is the folder, or a file that the node keeps there.
func (c Config) isOwnFile(path string) bool {
	given, _ := os.Stat(c.path(path))
	return slices.ContainsFunc([]string{".", settingsFile, identityFile, profileFile, membersFile, rejectedFile, lockFile, initFile, migrationFile, standInFile}, func(name string) bool {
		own, _ := os.Stat(c.path(name))
		return c.path(name) == c.path(path) || os.SameFile(given, own)
	})
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

func isFolder(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}
