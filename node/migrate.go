package node

import (
	"context"
	"errors"
	"fmt"
	"io/fs"

	"github.com/ringstore/ringstore/internal/base/durable"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/base/yamlfile"
	"github.com/ringstore/ringstore/node/internal/engines"
	"github.com/ringstore/ringstore/storage"
)

// MigrateOptions are the choices for MigrateStore.
type MigrateOptions struct {
	// Format destroys what the new devices hold.
	Format bool
	// Decrypt allows an encrypted store to move to one that is not.
	Decrypt bool
}

// migration is the note that says which two stores a node has for the time being.
// Whichever node.yaml does not name is deleted when the folder is next opened: a
// part of a copy must never serve, nor a whole one that has fallen behind.
type migration struct {
	Format int          `yaml:"format"`
	From   engines.Spec `yaml:"from"`
	To     engines.Spec `yaml:"to"`
	// Copied says that the copy is whole, and has been compared.
	Copied bool `yaml:"copied"`
}

// MigrateStore copies a stopped node's store into a new one, compares the two,
// points node.yaml at the new one and deletes the old. After a crash at any point
// the node has one of the two, whole.
func MigrateStore(ctx context.Context, config Config, to Store, options *MigrateOptions) error {
	if options == nil {
		options = &MigrateOptions{}
	}
	if len(config.Confine) > 0 {
		return wire.Errorf(wire.Conflict, "a copy would not keep the classes to their devices: take confine out of node.yaml first")
	}
	if err := config.validateStore(to); err != nil {
		return wire.Errorf(wire.Invalid, "%v", err)
	}
	f, err := openFolder(config)
	if err != nil {
		return err
	}
	defer f.close()
	to = config.settledStore(to)
	note := migration{Format: notesFormat, From: f.spec(), To: config.spec(to, f.self())}
	if err := note.check(*options); err != nil {
		return err
	}
	if err = f.copyStore(ctx, note, options.Format); err == nil {
		err = saveStore(config, to)
	}
	return errors.Join(err, f.endMigration())
}

func (m migration) check(options MigrateOptions) error {
	if shared := m.From.Shares(m.To); shared != "" {
		return wire.Errorf(wire.Conflict, "the store is on the %s engine at %s already: choose the other engine, or other devices", m.From.Kind, shared)
	}
	if m.From.KeyFile != "" && m.To.KeyFile == "" && !options.Decrypt {
		return wire.Errorf(wire.Conflict, "the store is encrypted, and the new one would not be: --decrypt accepts that")
	}
	if m.From.KeyFile != "" && m.From.KeyFile == m.To.KeyFile {
		return wire.Errorf(wire.Conflict, "the new store needs a key file of its own: name one with --key-file")
	}
	if options.Format {
		return nil
	}
	return engines.RequireVacant(m.To)
}

func (f *folder) copyStore(ctx context.Context, note migration, format bool) (err error) {
	from, err := engines.Open(note.From)
	if err != nil {
		return f.adviseOnStore(err)
	}
	defer func() { err = errors.Join(err, from.Close()) }()
	if err := f.noteMigration(note); err != nil {
		return err
	}
	to, err := engines.Create(note.To, format)
	if err != nil {
		return err
	}
	if err := errors.Join(storage.Copy(ctx, to, from), to.Close()); err != nil {
		return fmt.Errorf("the node keeps its old store, since the copy failed: %w", err)
	}
	note.Copied = true
	return f.noteMigration(note)
}

func (f *folder) noteMigration(note migration) error {
	// The paths are as in node.yaml, so that a copy of the folder speaks of its own stores.
	note.From, note.To = note.From.WithPaths(f.config.portable), note.To.WithPaths(f.config.portable)
	return writeNote(f.config.path(migrationFile), "# A migration is under way. The node clears up after it, and removes this file.\n", note)
}

// endMigration deletes the store that a migration has left over, if there is one.
func (f *folder) endMigration() error {
	var note migration
	path := f.config.path(migrationFile)
	if err := yamlfile.Read(path, notesFormat, &note); errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	config, err := readConfig(f.config.Dir, f.config.path(settingsFile), nil)
	if err != nil {
		return err
	}
	current, from, to := config.spec(config.Store, f.self()), note.From.WithPaths(config.path), note.To.WithPaths(config.path)
	leftover := to
	switch onOld, onNew := current.Shares(from) != "", current.Shares(to) != ""; {
	case onNew && !onOld && note.Copied:
		leftover = from
	case onNew || !onOld || len(to.Devices) == 0:
		return fmt.Errorf("a migration was cut short, and %s has been changed since: set its engine and devices back to those under \"from\" in %s", settingsFile, path)
	}
	leftover.Owner = string(f.self())
	if err := engines.Destroy(leftover); err != nil {
		return err
	}
	return durable.Remove(path)
}
