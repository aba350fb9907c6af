// Program stands for somebody's program, written against the Go API of the first release.
// The upgrade test builds it against that release and against this tree, so it must use
// nothing newer.
//
//	program fill NAME     stores some of everything, in buckets whose names begin with NAME
//	program read NAME     checks it, and prints what the ring chose: revisions, times and IDs
//	program finish NAME   changes it, and runs the unfinished task to its end
//	program load NAME     runs transactions until standard input ends, and prints a dot for each
package main

import (
	"context"
	"fmt"
	"io"
	"iter"
	"log"
	"math/rand/v2"
	"os"
	"reflect"

	"github.com/ringstore/ringstore/client"
)

var ctx = context.Background()

// stock is what one run of fill stores.
type stock struct {
	*client.Client
	cloned, sharded string
}

func main() {
	log.SetFlags(log.Lshortfile)
	if len(os.Args) != 3 {
		log.Fatal("usage: program fill|read|finish|load NAME")
	}
	s := stock{Client: get(client.Open(ctx, "", nil)), cloned: os.Args[2] + "-cloned", sharded: os.Args[2] + "-sharded"}
	steps := map[string][]func(){
		"fill":   {s.fillBuckets, s.fillObjects, s.fillBlobs, s.fillMap, s.fillTable, s.fillEntity, s.beginTask},
		"read":   {s.readBuckets, s.readObjects, s.readBlobs, s.readMap, s.readTable, s.readEntity, s.readTask},
		"finish": {s.changeObjects, s.changeMap, s.changeTable, s.changeEntity, s.finishTask},
		"load":   {s.load},
	}[os.Args[1]]
	if steps == nil {
		log.Fatalf("there is no command %q", os.Args[1])
	}
	for _, step := range steps {
		step()
	}
	must(s.Close())
}

// fail names the line that called its caller.
func fail(format string, args ...any) {
	_ = log.Output(3, fmt.Sprintf(format, args...))
	os.Exit(1)
}

func must(err error) {
	if err != nil {
		fail("%v", err)
	}
}

func get[T any](value T, err error) T {
	if err != nil {
		fail("%v", err)
	}
	return value
}

func all[T any](sequence iter.Seq2[T, error]) (values []T) {
	for value, err := range sequence {
		values = append(values, get(value, err))
	}
	return values
}

func same[T any](got, want T) {
	if !reflect.DeepEqual(got, want) {
		fail("got %.300s, want %.300s", fmt.Sprintf("%#v", got), fmt.Sprintf("%#v", want))
	}
}

// noise differs from stock to stock, or they would all share the chunks of the first.
func (s stock) noise(name string, size int64) string {
	var seed [32]byte
	copy(seed[:], name+s.cloned)
	return string(get(io.ReadAll(io.LimitReader(rand.NewChaCha8(seed), size))))
}
