package client_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"strconv"
	"strings"

	"github.com/ringstore/ringstore/client"
)

// The examples need a ring of three nodes, such as `ringstore swarm` starts, and
// its profile in $RINGSTORE_PROFILE.
func Example() {
	ctx := context.Background()
	c, err := client.Open(ctx, "", nil)
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()

	if _, err := c.CreateBucket(ctx, "greetings", client.Policy{}, nil); err != nil && !errors.Is(err, client.ErrExists) {
		log.Fatal(err)
	}
	if _, err := c.Put(ctx, "greetings", "en/hello", strings.NewReader("Hello, ring\n"), nil); err != nil {
		log.Fatal(err)
	}
	if _, err := c.Get(ctx, "greetings", "en/hello", os.Stdout, nil); err != nil {
		log.Fatal(err)
	}
	_, err = c.Stat(ctx, "greetings", "fr/bonjour", nil)
	fmt.Println(errors.Is(err, client.ErrNotFound))
	// Output:
	// Hello, ring
	// true
}

// withBucket opens a client and makes a bucket, as in the first example. The
// function that it returns deletes the bucket.
func withBucket(name string, policy client.Policy) (context.Context, *client.Client, func()) {
	ctx := context.Background()
	c, err := client.Open(ctx, "", nil)
	if err == nil {
		_, err = c.CreateBucket(ctx, name, policy, nil)
	}
	if err != nil {
		log.Fatal(err)
	}
	return ctx, c, func() {
		if err := errors.Join(c.DeleteBucket(ctx, name, &client.ChangeOptions{Force: true}), c.Close()); err != nil {
			log.Fatal(err)
		}
	}
}

// A counter that loses no increment, however many clients run this at once.
func ExampleCondition() {
	ctx, c, done := withBucket("counters", client.Policy{})
	defer done()

	increment := func() (int, error) {
		for {
			var text strings.Builder
			object, err := c.Get(ctx, "counters", "visits", &text, nil)
			unchanged := client.Condition{Revision: object.Revision, Absent: errors.Is(err, client.ErrNotFound)}
			if err != nil && !unchanged.Absent {
				return 0, err
			}
			count, _ := strconv.Atoi(text.String())
			_, err = c.Put(ctx, "counters", "visits", strings.NewReader(strconv.Itoa(count+1)), &client.PutOptions{If: unchanged})
			if !errors.Is(err, client.ErrCondition) {
				return count + 1, err
			}
		}
	}
	fmt.Println(increment())
	fmt.Println(increment())
	// Output:
	// 1 <nil>
	// 2 <nil>
}

func ExampleClient_List() {
	ctx, c, done := withBucket("photos", client.Policy{})
	defer done()
	if _, err := c.PutMany(ctx, "photos", []client.Item{{Name: "2025/may/a.jpg"}, {Name: "2025/may/b.jpg"}, {Name: "2025/cover.jpg"}}); err != nil {
		log.Fatal(err)
	}

	for entry, err := range c.List(ctx, "photos", &client.ListOptions{Prefix: "2025/", Delimiter: "/"}) {
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(entry.Name, entry.IsPrefix)
	}
	// Output:
	// 2025/cover.jpg false
	// 2025/may/ true
}

func ExampleClient_Restore() {
	ctx, c, done := withBucket("drafts", client.Policy{History: 10})
	defer done()
	first, err := c.Put(ctx, "drafts", "note", strings.NewReader("Meet at 9.\n"), nil)
	if err != nil {
		log.Fatal(err)
	}
	if _, err := c.WriteAt(ctx, "drafts", "note", 8, strings.NewReader("7"), nil); err != nil {
		log.Fatal(err)
	}
	if _, err := c.Delete(ctx, "drafts", "note", nil); err != nil {
		log.Fatal(err)
	}

	// The zero revision undoes the deletion.
	for _, revision := range []client.Revision{0, first.Revision} {
		if _, err := c.Restore(ctx, "drafts", "note", revision, nil); err != nil {
			log.Fatal(err)
		}
		if _, err := c.Get(ctx, "drafts", "note", os.Stdout, nil); err != nil {
			log.Fatal(err)
		}
	}
	// Output:
	// Meet at 7.
	// Meet at 9.
}

func ExampleClient_Watch() {
	ctx, c, done := withBucket("jobs", client.Policy{})
	defer done()

	for event, err := range c.Watch(ctx, "jobs", "new/") {
		if err == nil && event.Kind == client.EventReady {
			_, err = c.Put(ctx, "jobs", "new/1", strings.NewReader("work"), nil)
		}
		if err != nil {
			log.Fatal(err)
		}
		if event.Kind == client.EventPut {
			fmt.Println(event.Name, event.Size)
			break
		}
	}
	// Output: new/1 4
}

// A client for an application that may only read one bucket.
func ExampleConnect() {
	ctx, admin, done := withBucket("assets", client.Policy{})
	defer done()
	key, err := admin.CreateKey(ctx, "website", nil)
	if err != nil {
		log.Fatal(err)
	}
	if err := admin.Allow(ctx, "website", "assets", client.Read); err != nil {
		log.Fatal(err)
	}

	profile := admin.Profile()
	profile.AccessKey, profile.SecretKey = key.AccessKey, key.SecretKey
	website, err := client.Connect(ctx, profile, nil)
	if err != nil {
		log.Fatal(err)
	}
	defer website.Close()
	_, err = website.Put(ctx, "assets", "logo", strings.NewReader("?"), nil)
	fmt.Println(errors.Is(err, client.ErrDenied))

	if err := admin.DeleteKey(ctx, "website"); err != nil {
		log.Fatal(err)
	}
	// Output: true
}

func ExampleClient_CreateBucket() {
	ctx := context.Background()
	c, err := client.Open(ctx, "", nil)
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()

	policy := client.Policy{Redundancy: client.Redundancy{DataShards: 2, ParityShards: 1}, Quota: 1 << 40}
	change, err := c.CreateBucket(ctx, "archive", policy, &client.ChangeOptions{DryRun: true})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("nodes that may fail:", change.Survives.Nodes)
	// Output: nodes that may fail: 1
}
