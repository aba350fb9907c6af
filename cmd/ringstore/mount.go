package main

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ringstore/ringstore/internal/base/gctune"
	"github.com/ringstore/ringstore/internal/front/mount"
	"github.com/ringstore/ringstore/internal/sdk/filesystem"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

// mountMemory is what a mount needs besides its cache.
const mountMemory = 128 << 20

// commandLine turns the call that mount(8) makes of mount.ringstore into one of this program's.
func commandLine(args []string) []string {
	if filepath.Base(args[0]) != "mount.ringstore" {
		return args[1:]
	}
	rest := slices.DeleteFunc(slices.Clone(args[1:]), func(arg string) bool { return arg == "-n" || arg == "-s" || arg == "-v" })
	return append([]string{"mount", "--background"}, rest...)
}

// applyMountOptions reads the options of fstab: this command's flags, the kernel's, and those that only mount(8) minds.
func applyMountOptions(command *cobra.Command, listed []string, o *mount.Options) error {
	if slices.Contains(listed, "remount") {
		return errors.New("a mount cannot be remounted: unmount it, and mount it with the new options")
	}
	for _, option := range listed {
		name, value, hasValue := strings.Cut(option, "=")
		flag := command.Flags().Lookup(strings.ReplaceAll(name, "_", "-"))
		switch {
		case name == "ro":
			o.ReadOnly = true
		case slices.Contains([]string{"exec", "noexec", "suid", "nosuid", "dev", "nodev"}, option):
			o.Flags = append(o.Flags, option)
		case strings.HasPrefix(name, "x-"), slices.Contains([]string{"", "rw", "defaults", "auto", "noauto", "nofail", "_netdev", "user", "users", "nouser", "noatime", "nodiratime", "relatime"}, name):
		case flag == nil || name == "options":
			return fmt.Errorf("there is no mount option %q", name)
		case !hasValue && flag.NoOptDefVal == "":
			return fmt.Errorf("the mount option %s needs a value", name)
		default:
			if err := command.Flags().Set(flag.Name, cmp.Or(value, flag.NoOptDefVal)); err != nil {
				return err
			}
		}
	}
	return nil
}

func mountCommand(a *app) *cobra.Command {
	o := mount.Options{AllowOther: os.Geteuid() == 0, CacheBytes: filesystem.DefaultCacheBytes}
	var background, allowSetuid, allowDevices bool
	var listed []string
	command := &cobra.Command{
		Use:   "mount BUCKET[/PATH] DIR",
		Short: "Mount a file system, and run until it is unmounted",
		Long: `Mount a bucket that was created with --filesystem, or a directory in it, on DIR. Any
number of machines can mount it at once. "umount DIR", "fusermount3 -u DIR" or Ctrl-C
ends it. An ordinary bucket mounts too, for reading, with its keys as paths.`,
		Example:           "  ringstore bucket create home --filesystem\n  ringstore mount home /mnt/home",
		Args:              arguments(2, 2),
		ValidArgsFunction: completeEach(a.completeBuckets, completeFiles),
		RunE: func(command *cobra.Command, args []string) error {
			ctx := command.Context()
			if background && !inBackground() {
				return a.startInBackground(ctx)
			}
			o.Bucket, o.Path, _ = strings.Cut(args[0], "/")
			o.Dir, o.Logger = args[1], slog.New(slog.NewTextHandler(a.stderr, nil))
			if o.DiskDir != "" {
				// A process in the background leaves its working folder.
				o.DiskDir, _ = filepath.Abs(o.DiskDir)
			}
			gctune.Tune(ctx, mountMemory+o.CacheBytes+o.CacheBytes/4)
			c, err := a.open(ctx)
			if err != nil {
				return err
			}
			defer c.Close()
			if b, err := c.Bucket(ctx, o.Bucket); err == nil && !b.Filesystem && !o.ReadOnly && !slices.Contains(listed, "rw") {
				a.warnf("%s is an ordinary bucket, so it is mounted for reading only: \"bucket create NAME --filesystem\" makes one that takes writes", o.Bucket)
				o.ReadOnly = true
			}
			return mount.Serve(ctx, session.Of(c), o, func() {
				// Scripts expect mount(8) to say nothing when it has worked.
				if !background {
					a.warnf("%s is mounted on %s", args[0], args[1])
				}
				a.notify("READY=1")
				leaveForeground()
			})
		},
	}
	flags := command.Flags()
	flags.SortFlags = false
	flags.BoolVar(&o.ReadOnly, "read-only", false, "refuse all changes; this needs only the right to read")
	flags.BoolVar(&o.AllowOther, "allow-other", o.AllowOther, "let the machine's other users in, as far as modes allow")
	flags.BoolVar(&allowSetuid, "allow-suid", false, "let set-user-ID programs have their rights; whoever can write to the bucket can then be root here")
	flags.BoolVar(&allowDevices, "allow-dev", false, "let device files be opened, with the same risk")
	flags.BoolVar(&background, "background", false, "return once it is mounted, and log to the system's log")
	flags.Var(sizeValue(&o.CacheBytes), "cache", "keep this `SIZE` of data and metadata in memory (default 96MiB)")
	flags.StringVar(&o.DiskDir, "cache-dir", "", "keep what has been read in this `FOLDER` too")
	flags.Var(sizeValue(&o.DiskBytes), "cache-dir-size", "use at most this `SIZE` there (default 10GiB)")
	flags.Var(durationValue(&o.Patience), "timeout", "without a quorum, calls wait for this `TIME`, and then fail with EIO (default 1m)")
	flags.StringSliceVarP(&listed, "options", "o", nil, "`OPTIONS` as in fstab: ro, noexec and the like, and any flag as NAME=VALUE")
	check(command, func(args []string) error {
		if err := applyMountOptions(command, listed, &o); err != nil {
			return err
		}
		// mount(8) does not pass suid and dev on. These come first, so that nosuid and nodev win.
		if allowSetuid {
			o.Flags = slices.Insert(o.Flags, 0, "suid")
		}
		if allowDevices {
			o.Flags = slices.Insert(o.Flags, 0, "dev")
		}
		if o.CacheBytes < 4<<20 {
			return errors.New("the cache needs at least 4MiB")
		}
		return nil
	})
	return command
}
