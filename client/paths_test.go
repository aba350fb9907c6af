package client_test

import (
	"bytes"
	"context"
	"crypto/md5"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/fstest"
	"testing/iotest"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/sdk/filesystem"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

func newFilesystem(t *testing.T) bucket {
	t.Helper()
	t.Parallel()
	b := bucket{connectAdmin(t), t, fmt.Sprint("test-", bucketCount.Add(1))}
	_, err := b.CreateBucket(t.Context(), b.name, client.Policy{}, &client.ChangeOptions{Settings: &client.Settings{Filesystem: true}})
	must(t, err)
	t.Cleanup(func() {
		if check, err := b.CheckFilesystem(context.Background(), b.name); err != nil || len(check.Problems) > 0 {
			t.Errorf("the check found %q: %v", check.Problems, err)
		}
		must(t, b.DeleteBucket(context.Background(), b.name, &client.ChangeOptions{Force: true}))
	})
	return b
}

// mount uses the file system as a mount does, with leases.
func (b bucket) mount() *filesystem.Volume {
	v, err := filesystem.Open(b.t.Context(), session.Of(b.Client), b.name, filesystem.Options{Leases: true})
	must(b.t, err)
	b.t.Cleanup(func() { must(b.t, v.Close(context.Background())) })
	return v
}

func (b bucket) resolve(v *filesystem.Volume, path string) filesystem.Attr {
	b.t.Helper()
	attr, err := v.Resolve(b.t.Context(), path)
	must(b.t, err)
	return attr
}

func (b bucket) create(v *filesystem.Volume, dir, name string, n filesystem.New) {
	b.t.Helper()
	_, err := v.Create(b.t.Context(), b.resolve(v, dir).Ino, name, n)
	must(b.t, err)
}

func (b bucket) overwrite(v *filesystem.Volume, path, data string) {
	b.t.Helper()
	f, _, err := v.Open(b.t.Context(), b.resolve(v, path).Ino, filesystem.Writing)
	must(b.t, err)
	must(b.t, errors.Join(f.Write(b.t.Context(), 0, []byte(data)), f.Close(b.t.Context())))
}

func (b bucket) lists(want ...string) {
	b.t.Helper()
	var got []string
	for _, e := range gather(b.t, b.List(b.t.Context(), b.name, nil)) {
		got = append(got, e.Name)
	}
	if !slices.Equal(got, want) {
		b.t.Errorf("the listing is %q, want %q", got, want)
	}
}

func (b bucket) tryPut(name, data string, options *client.PutOptions) error {
	_, err := b.Put(b.t.Context(), b.name, name, strings.NewReader(data), options)
	return err
}

func (b bucket) remove(name string) error {
	_, err := b.Delete(b.t.Context(), b.name, name, nil)
	return err
}

func TestFilesByPathAreThoseOfAMount(t *testing.T) {
	b, ctx, data := newFilesystem(t), t.Context(), noise(1, 2<<20+5)
	v := b.mount()
	b.create(v, "", "home", filesystem.New{Mode: filesystem.Directory | 0o750, UID: 7, GID: 8})
	made, err := b.Put(ctx, b.name, "home/new/file", bytes.NewReader(data), &client.PutOptions{Metadata: map[string]string{"by": "me", "mtime": "1"}})
	must(t, err)
	b.holds("home/new/file", data[1<<20-3:][:9], &client.GetOptions{Range: &client.Range{Offset: 1<<20 - 3, Length: 9}})
	listed := gather(t, b.List(ctx, b.name, nil))[0]
	if made.ETag != fmt.Sprintf("%x", md5.Sum(data)) || listed.ETag != made.ETag || listed.Revision != made.Revision || listed.Size != int64(len(data)) {
		t.Errorf("put %+v, and listed %+v", made, listed)
	}
	if dir, file := b.resolve(v, "home/new"), b.resolve(v, "home/new/file"); dir.Mode&0o7777 != 0o750 || file.Mode&0o7777 != 0o640 || file.UID != 7 || file.GID != 8 {
		t.Errorf("the folder is %+v, and the file %+v", dir, file)
	}

	_, err = b.Copy(ctx, b.name, "home/new/file", b.name, "copy", nil)
	must(t, err)
	if check, err := b.CheckFilesystem(ctx, b.name); err != nil || check.Size != int64(len(data)) {
		t.Errorf("a file and its copy take %d bytes: %v", check.Size, err)
	}
	b.overwrite(v, "home/new/file", "changed")
	b.holds("home/new/file", slices.Concat([]byte("changed"), data[7:]), nil)
	if now, err := b.Stat(ctx, b.name, "home/new/file", nil); err != nil || now.ETag == made.ETag || len(now.Metadata) != 1 || now.Metadata["by"] != "me" {
		t.Errorf("after a mount's write it is %+v: %v", now, err)
	}

	plain := newBucket(t, client.Policy{})
	_, err = b.Copy(ctx, b.name, "copy", plain.name, "out", nil)
	must(t, err)
	_, err = b.Copy(ctx, plain.name, "out", b.name, "back/in", nil)
	must(t, err)
	_, err = b.Move(ctx, b.name, "back/in", b.name, "moved/here", nil)
	must(t, err)
	b.holds("moved/here", data, nil)
	_, err = b.Move(ctx, b.name, "copy", plain.name, "out", nil)
	fails(t, err, client.ErrConflict)

	// Only the folders that a put has implied go with their last file.
	must(t, errors.Join(b.tryPut("kept/", "", nil), b.tryPut("kept/deep/er", "", nil), b.tryPut("gone/", "", nil), b.tryPut("gone/file", "", nil)))
	for _, name := range []string{"home/new/file", "copy", "moved/here", "kept/deep/er", "gone/", "gone/file"} {
		must(t, b.remove(name))
	}
	b.lists("home/", "kept/")
}

func TestAFileIsReplacedWholeOrNotAtAll(t *testing.T) {
	b, ctx, old := newFilesystem(t), t.Context(), noise(1, 2<<20)
	b.put("file", old)
	broken := errors.New("the source broke")
	for _, name := range []string{"file", "never/made"} {
		_, err := b.Put(ctx, b.name, name, io.MultiReader(bytes.NewReader(old[1:]), iotest.ErrReader(broken)), nil)
		fails(t, err, broken)
	}
	b.lists("file")
	b.holds("file", old, &client.GetOptions{Begin: func(client.Object, int64) error { return b.tryPut("file", string(old[1:]), nil) }})

	v := b.mount()
	_, err := b.Get(ctx, b.name, "file", io.Discard, &client.GetOptions{Begin: func(client.Object, int64) error {
		b.overwrite(v, "file", "torn")
		return nil
	}})
	if err == nil || !strings.Contains(err.Error(), "changed in place") {
		t.Errorf("a read of a file that changed meanwhile gave %v", err)
	}

	others, won := []bucket{b, {connectAdmin(t), t, b.name}}, make(chan int, 4)
	inParallel(t, cap(won), func(writer int) error {
		err := others[writer%2].tryPut("a/b/once", fmt.Sprint(writer), &client.PutOptions{If: client.Condition{Absent: true}})
		if err == nil {
			won <- writer
		} else if errors.Is(err, client.ErrCondition) {
			return nil
		}
		return err
	})
	if len(won) != 1 {
		t.Fatalf("%d writers found the path free", len(won))
	}
	b.holds("a/b/once", fmt.Append(nil, <-won), nil)
}

func TestBadUseOfPaths(t *testing.T) {
	b, ctx := newFilesystem(t), t.Context()
	made := b.put("dir/file", []byte("data"))
	for _, name := range []string{"/a", "a//b", "dir/../x", "./a", "a\x00", "/", strings.Repeat("n", 256)} {
		fails(t, b.tryPut(name, "", nil), client.ErrInvalid)
		fails(t, b.remove(name), client.ErrNotFound)
	}
	for _, name := range []string{"dir", "dir/file/", "dir/file/under"} {
		fails(t, b.tryPut(name, "", nil), client.ErrConflict)
		_, err := b.Stat(ctx, b.name, name, nil)
		fails(t, err, client.ErrNotFound)
	}
	fails(t, b.tryPut("folder/", "data", nil), client.ErrInvalid)
	fails(t, b.tryPut("dir/file", "", &client.PutOptions{TTL: 1}), client.ErrInvalid)
	fails(t, b.tryPut("dir/file", "", &client.PutOptions{If: client.Condition{Revision: made.Revision}}), client.ErrInvalid)
	_, err := b.Append(ctx, b.name, "dir/file", strings.NewReader("more"), nil)
	fails(t, err, client.ErrConflict)
	_, err = b.EmptyBucket(ctx, b.name)
	fails(t, err, client.ErrConflict)
	_, err = b.FS(ctx, newBucket(t, client.Policy{}).name)
	fails(t, err, client.ErrConflict)

	reader := b.as(map[string]client.Rights{b.name: client.Read})
	fails(t, reader.tryPut("dir/file", "", nil), client.ErrDenied)
	fails(t, reader.remove("dir/file"), client.ErrDenied)
	reader.holds("dir/file", []byte("data"), nil)
	reader.lists("dir/file")
	b.put(strings.Repeat("n", 255), nil)
}

func TestAFileSystemListsAsABucketWithItsNamesDoes(t *testing.T) {
	b, plain, ctx := newFilesystem(t), newBucket(t, client.Policy{}), t.Context()
	v, random := b.mount(), rand.New(rand.NewPCG(3, 4))
	// Some of these sort before a slash, and some after it.
	parts := []string{"a", "a-", "a-b", "a.b", "a b", "a0", "ab", "b", "é"}
	var names []string
	var grow func(dir string, depth int)
	grow = func(dir string, depth int) {
		count := len(names)
		for _, part := range parts {
			switch pick := random.IntN(10); {
			case pick < 5-2*depth:
				b.create(v, dir, part, filesystem.New{Mode: filesystem.Directory})
				grow(dir+part+"/", depth+1)
			case pick < 8-3*depth:
				b.create(v, dir, part, filesystem.New{Mode: filesystem.Regular})
				names = append(names, dir+part)
			}
		}
		if len(names) == count {
			names = append(names, dir)
		}
	}
	grow("", 0)
	for i := range 40 {
		b.create(v, "", fmt.Sprint("c-", i), filesystem.New{Mode: filesystem.Regular})
		names = append(names, fmt.Sprint("c-", i))
	}
	b.create(v, "", "a-link", filesystem.New{Mode: filesystem.Symlink, Target: "a"})
	b.create(v, "", "a\xff", filesystem.New{Mode: filesystem.Regular})
	inParallel(t, len(names), func(i int) error { return plain.tryPut(names[i], "", nil) })

	list := func(of bucket, request api.List) (shown []string) {
		for request.Bucket = of.name; len(shown) < 12 || request.Limit == 0; {
			page, err := session.Of(b.Client).List(ctx, request)
			must(t, err)
			for _, e := range page.Entries {
				shown = append(shown, fmt.Sprint(e.Name, e.Prefix))
			}
			if request.Start = page.Next; page.Next == "" {
				break
			}
		}
		return shown
	}
	somePrefix := func() string {
		name := []rune(names[random.IntN(len(names)-38)])
		return string(name[:random.IntN(len(name)+1)])
	}
	for i := range 80 {
		request := api.List{Delimiter: []string{"", "/", "/", "-", "b/"}[i%5], Limit: i % 4}
		if i%3 == 1 {
			request.Name = somePrefix()
		}
		if request.Delimiter == "" && i > 0 {
			request.Start = somePrefix()
		}
		if got, want := list(b, request), list(plain, request); !slices.Equal(got, want) {
			t.Fatalf("%+v gave\n%q, want\n%q", request, got, want)
		}
	}
}

func TestAFileSystemIsAnFS(t *testing.T) {
	b := newFilesystem(t)
	b.put("top", []byte("top"))
	b.put("dir/sub/empty", nil)
	b.put("void/", nil)
	v := b.mount()
	b.create(v, "dir", "link", filesystem.New{Mode: filesystem.Symlink | 0o777, Target: "../top"})
	b.create(v, "dir", "\xff", filesystem.New{Mode: filesystem.Regular})
	tree, err := b.as(map[string]client.Rights{b.name: client.Read}).FS(t.Context(), b.name)
	must(t, err)
	must(t, fstest.TestFS(tree, "top", "dir/sub/empty", "dir/link", "void"))

	for target, want := range map[string]error{"dir/sub/../link": nil, "../top": fs.ErrNotExist, "/top": fs.ErrNotExist, "top/x": fs.ErrNotExist} {
		name := strings.ReplaceAll("to "+target, "/", "_")
		b.create(v, "", name, filesystem.New{Mode: filesystem.Symlink, Target: target})
		data, err := fs.ReadFile(tree, name)
		if fails(t, err, want); err == nil && string(data) != "top" {
			t.Errorf("%s leads to %q", target, data)
		}
	}
	b.create(v, "", "loop", filesystem.New{Mode: filesystem.Symlink, Target: "loop"})
	_, err = tree.Open("loop")
	fails(t, err, syscall.ELOOP)
}
