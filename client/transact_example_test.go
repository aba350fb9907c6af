package client_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"strconv"

	"github.com/ringstore/ringstore/client"
)

// A transfer that keeps the total, however many clients run it at once.
func ExampleClient_Transact() {
	ctx, c, done := withBucket("bank", client.Policy{})
	defer done()

	add := func(tx *client.Tx, name string, amount int) error {
		account := client.Pointer{Bucket: "bank", Name: name}
		text, err := tx.Get(account)
		if errors.Is(err, client.ErrNotFound) {
			text, err = []byte("100"), nil
		}
		if err != nil {
			return err
		}
		balance, err := strconv.Atoi(string(text))
		if err == nil && balance+amount < 0 {
			err = fmt.Errorf("%s has only %d", name, balance)
		}
		tx.Put(account, fmt.Append(nil, balance+amount), nil)
		return err
	}
	for range 2 {
		revisions, err := c.Transact(ctx, func(tx *client.Tx) error {
			return errors.Join(add(tx, "north", -70), add(tx, "south", 70))
		})
		fmt.Println(len(revisions), "objects changed, error:", err)
	}
	// Output:
	// 2 objects changed, error: <nil>
	// 0 objects changed, error: north has only 30
}

func ExampleClient_GetTogether() {
	ctx, c, done := withBucket("site", client.Policy{})
	defer done()

	page, style := client.Pointer{Bucket: "site", Name: "page"}, client.Pointer{Bucket: "site", Name: "style"}
	if _, err := c.Transact(ctx, func(tx *client.Tx) error {
		tx.Put(page, []byte("page 2"), nil)
		tx.Put(style, []byte("style 2"), nil)
		return nil
	}); err != nil {
		log.Fatal(err)
	}
	found, err := c.GetTogether(ctx, page, style, client.Pointer{Bucket: "site", Name: "logo"})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s, %s, %v\n", found[0].Data, found[1].Data, found[2].Err)
	// Output: page 2, style 2, site/logo: no such object
}

// A map object of seats, each of which is sold once.
func ExampleTx_SetEntry() {
	ctx, c, done := withBucket("theatre", client.Policy{})
	defer done()

	seats := client.Pointer{Bucket: "theatre", Name: "seats"}
	for order, seat := range []string{"B2", "A7", "B2"} {
		_, err := c.Transact(ctx, func(tx *client.Tx) error {
			tx.RequireEntry(seats, seat, client.EntryCondition{Absent: true})
			tx.SetEntry(seats, client.MapEntry{Key: seat, Value: fmt.Append(nil, "order ", order)})
			return nil
		})
		if errors.Is(err, client.ErrCondition) {
			fmt.Println(seat, "is taken")
		} else if err != nil {
			log.Fatal(err)
		}
	}
	entries, err := c.Entries(ctx, seats)
	if err != nil {
		log.Fatal(err)
	}
	for _, entry := range entries {
		fmt.Printf("%s: %s\n", entry.Key, entry.Value)
	}
	// Output:
	// B2 is taken
	// A7: order 1
	// B2: order 0
}

// Two letters point to one attachment, which goes with the last of them.
func ExampleTx_Allocate() {
	ctx, c, done := withBucket("mail", client.Policy{})
	defer done()

	type letter struct{ Attachment client.Pointer }
	first, second := client.Pointer{Bucket: "mail", Name: "first"}, client.Pointer{Bucket: "mail", Name: "second"}
	var attachment client.Pointer
	if _, err := c.Transact(ctx, func(tx *client.Tx) error {
		attachment = tx.Allocate("mail", []byte("a picture"))
		text, err := json.Marshal(letter{attachment})
		tx.Put(first, text, nil)
		tx.Put(second, text, nil)
		tx.AddReferences(attachment, 1)
		return err
	}); err != nil {
		log.Fatal(err)
	}

	for _, p := range []client.Pointer{first, second} {
		if _, err := c.Transact(ctx, func(tx *client.Tx) error {
			var l letter
			text, err := tx.Get(p)
			if err == nil {
				err = json.Unmarshal(text, &l)
			}
			tx.Delete(p)
			tx.AddReferences(l.Attachment, -1)
			return err
		}); err != nil {
			log.Fatal(err)
		}
		found, err := c.GetTogether(ctx, attachment)
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println("references:", found[0].References, "gone:", errors.Is(found[0].Err, client.ErrNotFound))
	}
	// Output:
	// references: 1 gone: false
	// references: 0 gone: true
}

func ExampleTable() {
	ctx, c, done := withBucket("atlas", client.Policy{})
	defer done()

	rivers, err := c.CreateTable(ctx, "atlas", "rivers", nil)
	if err != nil {
		log.Fatal(err)
	}
	if err := rivers.Set(ctx,
		client.MapEntry{Key: "europe/rhine", Value: []byte("North Sea")},
		client.MapEntry{Key: "africa/nile", Value: []byte("Mediterranean")},
		client.MapEntry{Key: "europe/donau", Value: []byte("Black Sea")},
	); err != nil {
		log.Fatal(err)
	}
	// The entry is renamed in one step.
	if _, err := c.Transact(ctx, func(tx *client.Tx) error {
		t := rivers.In(tx)
		entry, err := t.Get("europe/donau")
		if err != nil {
			return err
		}
		return errors.Join(t.Delete(entry.Key), t.Set(client.MapEntry{Key: "europe/danube", Value: entry.Value}))
	}); err != nil {
		log.Fatal(err)
	}
	for entry, err := range rivers.Scan(ctx, "europe/", "") {
		if err != nil {
			log.Fatal(err)
		}
		fmt.Printf("%s: %s\n", entry.Key, entry.Value)
	}
	// Output:
	// europe/danube: Black Sea
	// europe/rhine: North Sea
}

// A countdown that writes each number once, whichever program makes each step.
func ExampleClient_RunTasks() {
	ctx, c, done := withBucket("launch", client.Policy{})
	defer done()

	record := client.Pointer{Bucket: "launch", Name: "log"}
	running, stop := context.WithCancel(ctx)
	defer stop()
	go func() {
		err := c.RunTasks(running, "launch", "countdown", func(tx *client.Tx, state []byte) (next []byte, done bool, err error) {
			tx.Append(record, fmt.Appendf(nil, "%d... ", state[0]))
			return []byte{state[0] - 1}, state[0] == 1, nil
		})
		if running.Err() == nil {
			log.Fatal(err)
		}
	}()

	var task client.Task
	if _, err := c.Transact(ctx, func(tx *client.Tx) error {
		task = tx.StartTask("launch", "countdown", []byte{3})
		return nil
	}); err != nil {
		log.Fatal(err)
	}
	if err := c.WaitTask(ctx, task); err != nil {
		log.Fatal(err)
	}
	found, err := c.GetTogether(ctx, record)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s\n", found[0].Data)
	// Output: 3... 2... 1...
}
