package node_test

import (
	"bytes"
	"crypto/md5"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/node"
)

// stores reports whether a file in the node's folder has the bytes.
func (m *machine) stores(wanted []byte) (found bool) {
	m.t.Helper()
	must(m.t, filepath.WalkDir(m.dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() {
			var data []byte
			data, err = os.ReadFile(path)
			found = found || bytes.Contains(data, wanted)
		}
		return err
	}))
	return found
}

func putSealed(t *testing.T, c *client.Client, name, data, key string) {
	t.Helper()
	_, err := c.Put(t.Context(), bucket, name, strings.NewReader(data), &client.PutOptions{Encryption: key})
	must(t, err)
}

func textOf(t *testing.T, c *client.Client, name string, options *client.GetOptions) (string, error) {
	var text strings.Builder
	_, err := c.Get(t.Context(), bucket, name, &text, options)
	return text.String(), err
}

func TestNoStoreHasTheTextOrAKeyOfASealedObject(t *testing.T) {
	t.Parallel()
	const phrase, control = "the text of a sealed object", "the text of an object that is not"
	c, machines := newRing(t, node.Badger)
	ctx, m := t.Context(), machines[0]
	must(t, c.CreateEncryptionKey(ctx, "named"))
	customers := contents(objects)[:32]
	sum, header := md5.Sum(customers), "X-Amz-Server-Side-Encryption-Customer-"
	byCustomer := []string{header + "Algorithm", "AES256", header + "Key", base64.StdEncoding.EncodeToString(customers), header + "Key-Md5", base64.StdEncoding.EncodeToString(sum[:])}
	send := func(line, body string, headers ...string) string {
		status, reply := m.overS3(keyOf(c.Profile()), line, body, headers...)
		if status != http.StatusOK {
			t.Fatalf("%s: %s", line, reply)
		}
		return reply
	}
	putSealed(t, c, "control", control, "")
	secrets := map[string][]byte{"the text": []byte(phrase), "the customer's key": customers, "that key in base 64": []byte(byCustomer[3])}
	for _, count := range []int{1, 50_000} {
		text, name := strings.Repeat(phrase, count), fmt.Sprint("sealed-", count)
		putSealed(t, c, name, text, "named")
		send("PUT /data/customers", text, byCustomer...)
		send("PUT /data/copy", "", "X-Amz-Copy-Source", "data/"+name, "X-Amz-Server-Side-Encryption", "AES256")
		upload := regexp.MustCompile("<UploadId>(.*)</UploadId>").FindStringSubmatch(send("POST /data/parts?uploads", "", "X-Amz-Server-Side-Encryption", "AES256"))[1]
		send("PUT /data/parts?partNumber=1&uploadId="+upload, text)
		for _, name := range []string{name, "copy"} {
			own, named, err := m.KeysOf(ctx, bucket, name)
			must(t, err)
			secrets[fmt.Sprint("the key of ", name, count)], secrets["the named key of "+name] = own[:], named[:]
		}
	}
	must(t, c.Configure(ctx, bucket, client.Settings{Encryption: new("named")}, nil))
	putSealed(t, c, "by default", phrase, "")
	for _, m := range machines {
		secrets["the identity of "+m.Name()] = m.ExchangeKey()
		m.stop()
	}
	for _, m := range machines {
		if !m.stores([]byte(control)) {
			t.Error("the search does not even find what is stored in the clear")
		}
		for what, secret := range secrets {
			if m.stores(secret) {
				t.Errorf("the %s store has %s", m.config().Store.Engine, what)
			}
		}
	}
}

func TestNamedKeysThroughTheirLife(t *testing.T) {
	t.Parallel()
	c, machines := newRing(t)
	ctx, text := t.Context(), string(contents(20))
	opens := func(c *client.Client, names ...string) {
		t.Helper()
		for _, name := range names {
			if got, err := textOf(t, c, name, nil); err != nil || got != text {
				t.Fatalf("%s gives %d other bytes: %v", name, len(got), err)
			}
		}
	}
	isLocked := func(name, reason string) {
		t.Helper()
		got, err := textOf(t, c, name, nil)
		if wantError(t, err, reason); got != "" || !errors.Is(err, client.ErrKeyUnusable) {
			t.Errorf("%s gives %d bytes and %v", name, len(got), err)
		}
	}
	must(t, c.CreateEncryptionKey(ctx, "named"))
	putSealed(t, c, "before", text, "named")
	must(t, c.RotateEncryptionKey(ctx, "named"))
	putSealed(t, c, "after", text, "named")
	putSealed(t, c, "other", text, client.DefaultEncryptionKey)
	wantError(t, c.DestroyEncryptionKey(ctx, "named"), "only a disabled key")

	// Chunks move to new members, and into another form, without the key.
	must(t, c.DisableEncryptionKey(ctx, "named"))
	isLocked("before", "disabled")
	_, err := c.Put(ctx, bucket, "refused", strings.NewReader(text), &client.PutOptions{Encryption: "named"})
	wantError(t, err, "disabled")
	machines = append(machines, joiner(t, c, node.Pool).start(), joiner(t, c, node.Pool).start())
	_, err = c.SetPolicy(ctx, bucket, client.Policy{Redundancy: client.Redundancy{DataShards: 2, ParityShards: 1}}, nil)
	must(t, err)
	_, err = c.WaitHealthy(ctx, nil)
	must(t, err)
	must(t, c.EnableEncryptionKey(ctx, "named"))
	machines[0].stop()
	opens(c, "before", "after", "other")
	if got, err := textOf(t, c, "before", &client.GetOptions{Range: &client.Range{Offset: 1<<20 - 5, Length: 10}}); got != text[1<<20-5:][:10] {
		t.Errorf("a range gives %q, %v", got, err)
	}

	machines[0].start()
	must(t, errors.Join(c.DisableEncryptionKey(ctx, "named"), c.DestroyEncryptionKey(ctx, "named"), c.CreateEncryptionKey(ctx, "named")))
	isLocked("before", "destroyed")
	isLocked("after", "destroyed")
	putSealed(t, c, "after", text, "named")
	opens(c, "after", "other")
}

func TestARingCanRequireEncryptedStores(t *testing.T) {
	t.Parallel()
	require := func(c *client.Client) error {
		_, err := c.EditSecurity(t.Context(), func(s *client.Security) { s.RequireEncryption = true })
		return err
	}
	wantError(t, require(setUp(t, newConfig(t)).start().connect()), "store migrate --encrypt")

	config := newConfig(t)
	config.Store.KeyFile = "store.key"
	c := setUp(t, config).start().connect()
	must(t, require(c))
	config = newConfig(t)
	config.Join = invite(t, c)
	_, err := node.Init(config, &node.InitOptions{Unencrypted: true})
	must(t, err)
	wantError(t, (&machine{t: t, dir: config.Dir}).tryStart(), "requires encrypted stores")

	m := joiner(t, c, node.Pool).start()
	m.stop()
	must(t, node.MigrateStore(t.Context(), m.config(), node.Store{Engine: node.Badger}, &node.MigrateOptions{Decrypt: true}))
	wantError(t, m.tryStart(), "requires encrypted stores")
}

func TestAClassStaysOnItsDevices(t *testing.T) {
	t.Parallel()
	const phrase = "this is for the vault alone"
	config := newConfig(t)
	config.Store.Devices = []node.Device{{Path: "open.pool", Size: 256 << 20}, {Path: "vault.pool", Size: 64 << 20}}
	config.Traits.Clearance, config.Confine = []string{"secret"}, []string{"secret=absent.pool"}
	_, err := node.Init(config, nil)
	wantError(t, err, "not one of the node's devices")
	config.Confine = []string{"secret=vault.pool"}
	m := setUp(t, config).start()
	c := m.connect()
	_, err = c.CreateBucket(t.Context(), bucket, client.Policy{Class: "secret"}, nil)
	must(t, err)
	for i := range 8 {
		putSealed(t, c, fmt.Sprint(phrase, i), strings.Repeat(phrase, 1+i*2000), "")
	}
	// The audit log is of no class, so it has only digests of these names.
	if found := entriesOf(t, c, client.AuditOptions{Bucket: bucket, Prefix: phrase + "7"}); len(found) != 1 || found[0].Name != phrase+"7" {
		t.Errorf("the audit log has %+v", found)
	}
	_, err = c.DrainDevice(t.Context(), m.Name(), "vault.pool", nil)
	wantError(t, err, "confined")
	m.stop()
	if open, vault := m.read("open.pool"), m.read("vault.pool"); strings.Contains(open, phrase) || !strings.Contains(vault, phrase) {
		t.Errorf("the open device has the text %d times, and the vault %d times", strings.Count(open, phrase), strings.Count(vault, phrase))
	}
	_, err = m.start().connect().Get(t.Context(), bucket, phrase+"7", io.Discard, nil)
	must(t, err)
}
