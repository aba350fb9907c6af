package client

import (
	"context"
	"time"

	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

// Security is what an administrator sets for the whole ring.
type Security struct {
	// RequireEncryption admits only members whose stores are encrypted.
	RequireEncryption bool `json:"require_encryption"`
	// MaxPresign, if set, bounds the life of presigned URLs and forms.
	MaxPresign time.Duration `json:"max_presign_ns"`
	// RefuseV2 turns S3's signatures of version 2 off.
	RefuseV2 bool `json:"refuse_v2"`
	// AuditReads has reads logged too. AuditBytes, if set, bounds the log in place of the default.
	AuditReads bool  `json:"audit_reads"`
	AuditBytes int64 `json:"audit_bytes"`
}

// Security returns the ring's settings.
func (c *Client) Security(ctx context.Context) (Security, error) {
	view, err := c.session.Hello(ctx, true)
	if err != nil {
		return Security{}, err
	}
	return Security(view.State.Security), nil
}

// EditSecurity changes the ring's settings, and returns them. It fails with ErrCondition
// if someone else changes them meanwhile.
func (c *Client) EditSecurity(ctx context.Context, edit func(*Security)) (Security, error) {
	present, err := c.Security(ctx)
	if err != nil {
		return Security{}, err
	}
	wanted := present
	edit(&wanted)
	secure := &api.Secure{Security: ringstate.Security(wanted), Replaces: ringstate.Security(present)}
	return wanted, c.changeAccess(ctx, api.Change{Secure: secure}, "security settings")
}

// DefaultEncryptionKey is the key of S3's AES256. The ring makes it on first use.
const DefaultEncryptionKey = ringstate.DefaultKeyName

// EncryptionKey is a named key that the ring holds, and never shows.
type EncryptionKey struct {
	Name    string    `json:"name"`
	Created time.Time `json:"created"`
	// Version counts from 1, and goes up with each rotation.
	Version int `json:"version"`
	// State is "enabled", "disabled" or "destroyed".
	State string `json:"state"`
}

// EncryptionKeys lists them by name.
func (c *Client) EncryptionKeys(ctx context.Context) ([]EncryptionKey, error) {
	keys, err := c.session.AllKeys(ctx)
	if err != nil {
		return nil, err
	}
	return convert(keys.NamedKeys, func(k ringstate.NamedKey) EncryptionKey {
		key := EncryptionKey{Name: k.Name, Created: k.Created.UTC(), Version: int(k.Latest), State: "enabled"}
		if k.Destroyed() {
			key.State = "destroyed"
		} else if k.Disabled {
			key.State = "disabled"
		}
		return key
	}), nil
}

// CreateEncryptionKey makes a named key.
func (c *Client) CreateEncryptionKey(ctx context.Context, name string) error {
	return c.changeNamedKey(ctx, name, api.CreateNamedKey)
}

// RotateEncryptionKey has new objects encrypted under a new version. The others keep theirs.
func (c *Client) RotateEncryptionKey(ctx context.Context, name string) error {
	return c.changeNamedKey(ctx, name, api.RotateNamedKey)
}

// DisableEncryptionKey has reads and writes under the key fail with ErrKeyUnusable.
func (c *Client) DisableEncryptionKey(ctx context.Context, name string) error {
	return c.changeNamedKey(ctx, name, api.DisableNamedKey)
}

// EnableEncryptionKey undoes DisableEncryptionKey.
func (c *Client) EnableEncryptionKey(ctx context.Context, name string) error {
	return c.changeNamedKey(ctx, name, api.EnableNamedKey)
}

// DestroyEncryptionKey makes all that is encrypted under a disabled key unreadable for good.
func (c *Client) DestroyEncryptionKey(ctx context.Context, name string) error {
	return c.changeNamedKey(ctx, name, api.DestroyNamedKey)
}

func (c *Client) changeNamedKey(ctx context.Context, name string, does api.NamedKeyOp) error {
	return c.changeAccess(ctx, api.Change{NamedKey: &api.NamedKeyChange{Name: name, Does: does}}, "encryption keys", name)
}

// encryptionUnder is the encryption under a named key, or none.
func encryptionUnder(key string) ringstate.Encryption {
	switch key {
	case "":
		return ringstate.Encryption{}
	case DefaultEncryptionKey:
		return ringstate.Encryption{Kind: ringstate.RingKey, Key: key}
	}
	return ringstate.Encryption{Kind: ringstate.ChosenKey, Key: key}
}
