package entity_test

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"log"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/client/entity"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// The example needs a ring, such as `ringstore swarm` starts, and its profile in
// $RINGSTORE_PROFILE.
func Example() {
	ctx := context.Background()
	c, err := client.Open(ctx, "", nil)
	check(err)
	defer c.Close()
	_, err = c.CreateBucket(ctx, "weather", client.Policy{}, nil)
	check(err)
	defer func() { check(c.DeleteBucket(ctx, "weather", &client.ChangeOptions{Force: true})) }()
	table, err := c.CreateTable(ctx, "weather", "stations", nil)
	check(err)

	march := entity.NewStore(c, table).Slice("station 7", "march")
	check(march.Index(ctx, "day", 0))
	day := func(id, sky string, rain float64) entity.Tuple {
		return entity.Tuple{Type: "day", ID: id, Fields: []entity.Value{entity.ValueOf(sky), entity.ValueOf(rain)}}
	}
	_, err = c.Transact(ctx, func(tx *client.Tx) error {
		return errors.Join(
			march.Put(tx, day("01", "grey", 2.5)),
			march.Put(tx, day("02", "clear", 0)),
			march.Put(tx, day("03", "grey", 11)),
			entity.SetNumbers(march, tx, "noon temperature", 0, []float32{6.5, 9, 7.25}))
	})
	check(err)

	for tuple, err := range march.Find(ctx, "day", 0, entity.ValueOf("grey")) {
		check(err)
		rain, err := entity.Decode[float64](tuple.Fields[1])
		check(err)
		fmt.Println("day", tuple.ID, "had", rain, "mm")
	}

	public, private, err := ed25519.GenerateKey(nil)
	check(err)
	id, err := march.Freeze(ctx, private)
	check(err)
	snapshot, err := entity.ReadSnapshot(ctx, c, "weather", id, public)
	check(err)
	fmt.Println("signed:", len(snapshot.Tuples), "tuples and", snapshot.Arrays[0].Name)

	_, err = c.Transact(ctx, func(tx *client.Tx) error { return march.Delete(tx, "day", "01") })
	fmt.Println(err)
	// Output:
	// day 01 had 2.5 mm
	// day 03 had 11 mm
	// signed: 3 tuples and noon temperature
	// march of station 7: the slice is frozen
}
