package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/units"
	"github.com/ringstore/ringstore/internal/tools/folder"
)

// putRequest is what put's command line asks for.
type putRequest struct {
	to                 address
	options            client.PutOptions
	offset             int64
	recursive, appends bool
	patches            bool
}

func putCommand(a *app) *cobra.Command {
	var r putRequest
	command := &cobra.Command{
		Use:   "put [-r] SOURCE BUCKET/KEY",
		Short: "Store a file, standard input or a folder",
		Long: `Store SOURCE, which is a file or - for standard input, as BUCKET/KEY. The object
changes in one step at the end, so an interrupted put changes nothing.

With -r, SOURCE is a folder whose contents go under KEY/, with their permissions,
times and empty folders. Symbolic links inside it are stored as links, and never
followed. Whatever cannot be stored is reported, and the exit code is then 1.`,
		Args:              arguments(2, 2),
		ValidArgsFunction: completeEach(completeFiles, a.completeObjects),
		RunE: a.withClient(func(ctx context.Context, c *client.Client, args []string) error {
			if r.recursive {
				return a.putTree(ctx, c, args[0], r)
			}
			return a.putOne(ctx, c, args[0], r)
		}),
	}
	flags := command.Flags()
	flags.BoolVarP(&r.recursive, "recursive", "r", false, "store a folder and all that is in it")
	flags.Var(sizeValue(&r.offset), "offset", "write over the object's bytes from this `OFFSET` on, and keep the rest")
	flags.BoolVar(&r.appends, "append", false, "add to the end of the object")
	flags.Var(parsed(&r.options.ContentType, parseContentType), "content-type", "the content `TYPE` (default: by the extension of the file, or else of the key)")
	exclusive(command, "content-type", "offset", "append")
	conditionFlags(command, &r.options.If, true)
	attributeFlags(command, &r.options.Metadata, &r.options.TTL)
	exclusive(command, "recursive", "offset", "append", "if-revision")
	exclusive(command, "offset", "append")
	var encryption edits[client.PutOptions]
	encryptFlag(command, &encryption, "it", func(o *client.PutOptions, key string) { o.Encryption = key })
	check(command, func(args []string) error {
		encryption.apply(&r.options)
		if r.patches = flags.Changed("offset"); r.recursive && args[0] == "-" {
			return errors.New("-r takes a folder, not standard input")
		}
		return r.to.parse(args[1], r.recursive)
	})
	return command
}

func (a *app) putOne(ctx context.Context, c *client.Client, path string, r putRequest) error {
	source, size, err := a.openSource(ctx, path)
	if err != nil {
		return err
	}
	defer source.Close()
	r.options.SizeHint, r.options.ContentType = size, cmp.Or(r.options.ContentType, folder.ContentType(path, r.to.name))
	p := a.startProgress(r.to.name, true)
	p.total.Store(size)
	data := io.TeeReader(source, p.observer())
	var object client.Object
	switch {
	case r.appends:
		object, err = c.Append(ctx, r.to.bucket, r.to.name, data, &r.options)
	case r.patches:
		object, err = c.WriteAt(ctx, r.to.bucket, r.to.name, r.offset, data, &r.options)
	default:
		object, err = c.Put(ctx, r.to.bucket, r.to.name, data, &r.options)
	}
	p.end()
	return a.reportWritten(object, err)
}

// openSource also returns the size, where that is known.
func (a *app) openSource(ctx context.Context, path string) (io.ReadCloser, int64, error) {
	if path == "-" {
		return newPipeSource(ctx, io.NopCloser(a.stdin)), 0, nil
	}
	info, err := os.Stat(path)
	if err == nil && info.IsDir() {
		return nil, 0, usagef("%s is a folder: add -r to store what is in it", path)
	}
	var file *os.File
	if err == nil {
		file, err = os.Open(path)
	}
	if err != nil {
		return nil, 0, fmt.Errorf("cannot read %s: %w", path, errors.Unwrap(err))
	}
	if info.Mode().IsRegular() {
		return file, info.Size(), nil
	}
	return newPipeSource(ctx, file), 0, nil
}

func (a *app) putTree(ctx context.Context, c *client.Client, source string, r putRequest) error {
	if info, err := os.Stat(source); err == nil && !info.IsDir() {
		return usagef("%s is not a folder: store it without -r", source)
	}
	p := a.startProgress(source, true)
	summary, err := folder.Put(ctx, c, source, r.to.folder(), r.options, p.observer())
	p.end()
	if summary.Links > 0 {
		a.warnf("%s stored as such: links are never followed", counted(summary.Links, "symbolic link"))
	}
	return a.reportTree("stored", summary, err)
}

func (a *app) reportWritten(object client.Object, err error) error {
	if err != nil {
		return err
	}
	return a.report(object, func(w io.Writer) {
		size := units.FormatSize(object.Size)
		if object.Deleted {
			size = "deleted"
		}
		fmt.Fprintf(w, "%s: %s, revision %s\n", address{object.Bucket, object.Name}, size, object.Revision)
	})
}

// reportTree reports what was done even if some things were left out.
func (a *app) reportTree(verb string, summary folder.Summary, err error) error {
	if incomplete := new(folder.IncompleteError); err != nil && !errors.As(err, &incomplete) {
		if summary.Files > 0 {
			a.warnf("%s %s, and then stopped", verb, counted(summary.Files, "file"))
		}
		return err
	}
	return errors.Join(a.report(summary, func(w io.Writer) {
		fmt.Fprintf(w, "%s %s (%s)", verb, counted(summary.Files, "file"), units.FormatSize(summary.Bytes))
		if summary.Links > 0 {
			fmt.Fprintf(w, ", %s", counted(summary.Links, "symbolic link"))
		}
		if summary.EmptyFolders > 0 {
			fmt.Fprintf(w, ", %s", counted(summary.EmptyFolders, "empty folder"))
		}
		fmt.Fprintln(w)
	}), err)
}
