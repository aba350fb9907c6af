// Package profile holds what leads to a ring: a client's profile, with its access
// key, and a new node's invitation token. Both carry secrets and a version.
package profile

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"go.yaml.in/yaml/v3"

	"github.com/ringstore/ringstore/internal/base/durable"
	"github.com/ringstore/ringstore/internal/base/yamlfile"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/ring"
)

const (
	format = 1
	header = "# A Ringstore client profile. Whoever can read it has the rights of its key.\n" +
		"# The list of nodes is kept up to date as the ring changes. If all have moved, edit their addresses.\n"
)

// Profile is how a client finds a ring, and what it shows there.
type Profile struct {
	// Format is the file's version. Save sets it.
	Format    int    `yaml:"format"`
	Ring      string `yaml:"ring"`
	AccessKey string `yaml:"access_key"`
	SecretKey string `yaml:"secret_key"`
	Nodes     []Node `yaml:"nodes"`
}

// Node is a member of the ring, with its addresses as HOST:PORT. The word "relay"
// among them marks a relay, and "behind-nat" a node that is reached through those.
type Node struct {
	Name      string      `yaml:"name,omitempty" cbor:"1,keyasint,omitempty"`
	ID        ring.NodeID `yaml:"id" cbor:"2,keyasint"`
	Addresses []string    `yaml:"addresses,flow" cbor:"3,keyasint"`
}

// Equal reports whether the two are the same in all their fields.
func (n Node) Equal(other Node) bool {
	return n.Name == other.Name && n.ID == other.ID && slices.Equal(n.Addresses, other.Addresses)
}

// Members lists the nodes of a ring version that can be asked.
func Members(state *ringstate.State) []Node {
	var nodes []Node
	for _, id := range state.Nodes() {
		member := state.Member(id)
		nodes = append(nodes, Node{Name: member.Name, ID: id, Addresses: slices.Clone(member.Addresses)})
	}
	return nodes
}

// Locate returns the flag's value if it has one, or else RINGSTORE_PROFILE, or else
// the profile in the user's configuration folder. The file need not exist.
func Locate(flag string) (path string, err error) {
	if flag != "" {
		return flag, nil
	}
	if path := os.Getenv("RINGSTORE_PROFILE"); path != "" {
		return path, nil
	}
	dir, err := os.UserConfigDir()
	if err != nil {
		return "", fmt.Errorf("no profile: give --profile FILE or set RINGSTORE_PROFILE (%w)", err)
	}
	return filepath.Join(dir, "ringstore", "client.yaml"), nil
}

// Load reads and checks a profile.
func Load(path string) (Profile, error) {
	var p Profile
	if err := yamlfile.Read(path, format, &p); errors.Is(err, fs.ErrNotExist) {
		return Profile{}, fmt.Errorf("no profile: %w: give --profile FILE or set RINGSTORE_PROFILE; `ringstore init` and `ringstore swarm` write one, client.yaml", err)
	} else if err != nil {
		return Profile{}, err
	}
	if p.AccessKey == "" || p.SecretKey == "" {
		return Profile{}, fmt.Errorf("%s is no complete profile: it needs an access_key and a secret_key", path)
	}
	if err := CheckNodes(p.Nodes); err != nil {
		return Profile{}, fmt.Errorf("%s is no complete profile: %w", path, err)
	}
	p.Format = format
	return p, nil
}

// CheckNodes reports a list that is empty, or has a node that could not be dialled.
func CheckNodes(nodes []Node) error {
	if len(nodes) == 0 {
		return errors.New("it lists no nodes")
	}
	for i, node := range nodes {
		if node.ID == "" || len(node.Addresses) == 0 {
			return fmt.Errorf("its node number %d needs an id and addresses", i+1)
		}
	}
	return nil
}

// Save replaces the file at once, for only its owner to read.
func (p Profile) Save(path string) error {
	p.Format = format
	text := bytes.NewBufferString(header)
	encoder := yaml.NewEncoder(text)
	encoder.SetIndent(2)
	err := errors.Join(encoder.Encode(p), encoder.Close(), durable.MkdirAll(filepath.Dir(path)))
	if err == nil {
		err = durable.WriteFile(path, text.Bytes())
	}
	if err != nil {
		return fmt.Errorf("save the profile: %w", err)
	}
	return nil
}

// WithMembers returns the profile with the nodes of a ring version and the edits, and
// whether they differ from its own. A version of another ring changes nothing.
func (p Profile) WithMembers(state *ringstate.State, edits Edits) (updated Profile, changed bool) {
	if state == nil || p.Ring != "" && p.Ring != state.RingID {
		return p, false
	}
	nodes := edits.Apply(Members(state))
	if len(nodes) == 0 || p.Ring != "" && slices.EqualFunc(nodes, p.Nodes, Node.Equal) {
		return p, false
	}
	p.Ring, p.Nodes = state.RingID, nodes
	return p, true
}

// NewKey makes a credential in the shape of an S3 key: an ID of 20 characters and
// a secret of 40, which need no quoting anywhere.
func NewKey() (id, secret string) {
	return "RS" + rand.Text()[:18], (rand.Text() + rand.Text())[:40]
}
