package folder

import (
	"cmp"
	"context"
	"strings"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/wire"
)

// Copy copies every object of one folder into another. It counts links as Files, and leaves maps out.
func Copy(ctx context.Context, c *client.Client, from, to Folder, options client.CopyOptions, observer Observer) (Summary, error) {
	options.RefuseMap = true
	return across(ctx, c, from, to, observer, func(ctx context.Context, source, target string) error {
		_, err := c.Copy(ctx, from.Bucket, source, to.Bucket, target, &options)
		return err
	})
}

// Move is Copy that takes the objects away, each in an atomic step of its own.
func Move(ctx context.Context, c *client.Client, from, to Folder, condition client.Condition, observer Observer) (Summary, error) {
	return across(ctx, c, from, to, observer, func(ctx context.Context, source, target string) error {
		_, err := c.Move(ctx, from.Bucket, source, to.Bucket, target, &condition)
		return err
	})
}

func across(ctx context.Context, c *client.Client, from, to Folder, observer Observer, one func(ctx context.Context, source, target string) error) (Summary, error) {
	if err := checkApart(ctx, c, from, to); err != nil {
		return Summary{}, err
	}
	return forEach(ctx, c, from, observer, func(ctx context.Context, name string) error {
		return one(ctx, name, to.Prefix+name[len(from.Prefix):])
	})
}

// checkApart refuses folders where a target could be one of the sources.
func checkApart(ctx context.Context, c *client.Client, from, to Folder) error {
	if strings.HasPrefix(to.String(), from.String()) {
		return wire.Errorf(wire.Invalid, "%s is inside %s: choose a target outside the source", to, from)
	}
	if inner, inside := strings.CutPrefix(from.String(), to.String()); inside {
		for _, err := range c.List(ctx, from.Bucket, &client.ListOptions{Prefix: from.Prefix + inner}) {
			return cmp.Or(err, wire.Errorf(wire.Invalid, "%s%s would land on %s, which is the source: go by way of another name", from, inner, from))
		}
	}
	return nil
}
