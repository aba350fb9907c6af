package pool_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/ringstore/ringstore/storage"
	"github.com/ringstore/ringstore/storage/pool"
)

func must(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func Example() {
	dir, err := os.MkdirTemp("", "pool")
	must(err)
	defer os.RemoveAll(dir)

	options := pool.Options{Devices: []pool.Device{{Path: filepath.Join(dir, "data")}}}
	p, err := pool.Open(options)
	if errors.Is(err, pool.ErrNoPool) {
		p, err = pool.Create(options)
	}
	must(err)
	defer p.Close()

	var batch pool.Batch
	batch.Put(storage.DefaultClass, []byte("greeting"), []byte("hello"))
	must(p.Write(&batch)) // it is durable now

	value, err := p.Get(storage.DefaultClass, []byte("greeting"))
	must(err)
	fmt.Println(string(value))
	// Output: hello
}

func ExampleCursor() {
	dir, err := os.MkdirTemp("", "pool")
	must(err)
	defer os.RemoveAll(dir)
	p, err := pool.Create(pool.Options{Devices: []pool.Device{{Path: filepath.Join(dir, "data")}}})
	must(err)
	defer p.Close()

	var batch pool.Batch
	batch.Add(0, []byte("tag/blue"), []byte("sky"))
	batch.Add(0, []byte("tag/green"), []byte("grass"))
	batch.Add(0, []byte("tag/red"), []byte("rose"))
	batch.Add(0, []byte("tag/red"), []byte("ruby"))
	batch.DeleteRange(0, []byte("tag/c"), []byte("tag/h"))
	must(p.Write(&batch))

	cursor := p.Scan(0, []byte("tag/"))
	defer cursor.Close()
	for more := cursor.Last(); more; more = cursor.Prev() {
		value, err := cursor.Value()
		must(err)
		fmt.Printf("%s %s\n", cursor.Key(), value)
	}
	must(cursor.Err())
	// Output:
	// tag/red ruby
	// tag/red rose
	// tag/blue sky
}

// A disk of a mirrored, encrypted pool is replaced while the pool is open.
func ExamplePool_DrainDevice() {
	dir, err := os.MkdirTemp("", "pool")
	must(err)
	defer os.RemoveAll(dir)
	path := func(name string) string { return filepath.Join(dir, name) }
	p, err := pool.Create(pool.Options{
		Devices: []pool.Device{{Path: path("old"), Size: 64 << 20}, {Path: path("other")}},
		Mirror:  true,
		KeyFile: path("keys"),
	})
	must(err)
	defer p.Close()
	var batch pool.Batch
	batch.Put(0, []byte("photo"), make([]byte, 1<<20))
	must(p.Write(&batch))

	must(p.AddDevice(pool.Device{Path: path("new")}))
	must(p.DrainDevice(context.Background(), path("old")))

	for _, device := range p.Devices() {
		fmt.Println(filepath.Base(device.Path), device.State)
	}
	report, err := p.Check(context.Background())
	must(errors.Join(err, report.Err()))
	fmt.Println(report.Keys, "key")
	// Output:
	// other active
	// new active
	// 1 key
}
