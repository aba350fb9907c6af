package main

import (
	"errors"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/units"
)

func parseRetention(text string) (client.Retention, error) {
	if text == "none" || text == "" {
		return client.Retention{}, nil
	}
	const day = 24 * time.Hour
	mode, length, _ := strings.Cut(strings.ToLower(text), ":")
	span, err := units.ParseDuration(length)
	if err != nil || span < day || span%day != 0 || mode != "governance" && mode != "compliance" {
		return client.Retention{}, errors.New("write governance:DAYS or compliance:DAYS, such as compliance:30d, or none")
	}
	return client.Retention{Mode: mode, Days: int(span / day)}, nil
}

// encryptFlag declares --encrypt, which gives a key's name, or an empty one for false.
func encryptFlag[T any](command *cobra.Command, e *edits[T], what string, set func(*T, string)) {
	editFlag(command, e, "encrypt", "encrypt "+what+" under the ring's default key, or with --encrypt=`KEY` under one from \"ringstore kms\"", func(text string) (string, error) {
		if on, isSwitch := map[string]string{"true": client.DefaultEncryptionKey, "false": ""}[text]; isSwitch {
			return on, nil
		}
		return text, nil
	}, set)
	command.Flags().Lookup("encrypt").NoOptDefVal = client.DefaultEncryptionKey
}

// settingsFlags has the options get the settings that the flags name, if they name any.
func settingsFlags(command *cobra.Command, options *client.ChangeOptions) {
	type settings = client.Settings
	e := &edits[settings]{}
	switchFlag(command, e, "versioning", "keep every version, as S3's versioning does; =false suspends it", func(s *settings, on bool) { s.Versioning = &on })
	switchFlag(command, e, "object-lock", "let revisions be locked; this cannot be undone", func(s *settings, on bool) { s.ObjectLock = on })
	editFlag(command, e, "retention", "lock new revisions for `MODE:DAYS`, such as compliance:30d, or none", parseRetention, func(s *settings, v client.Retention) { s.Retention = &v })
	editFlag(command, e, "max-retention", "refuse locks of more than this `TIME`", units.ParseDuration, func(s *settings, v time.Duration) { s.MaxRetention = &v })
	switchFlag(command, e, "public", "let anyone list the bucket and read its objects over HTTP", func(s *settings, on bool) { s.PublicRead = &on })
	listFlag(command, e, "public-prefix", "let anyone read, and not list, the names that begin with these `PREFIXES`; * is all",
		func(prefix string) (string, error) { return strings.TrimSuffix(prefix, "*"), nil }, func(s *settings, v []string) { s.PublicPrefixes = &v })
	encryptFlag(command, e, "new objects", func(s *settings, key string) { s.Encryption = &key })
	switchFlag(command, e, "filesystem", "make the new bucket a file system, for \"ringstore mount\"", func(s *settings, on bool) { s.Filesystem = on })
	editFlag(command, e, "trash", "keep a file system's deleted files for this `TIME`", units.ParseDuration, func(s *settings, v time.Duration) { s.Trash = &v })
	check(command, func([]string) error {
		var given settings
		if e.apply(&given); command.Flags().Changed("object-lock") && !given.ObjectLock {
			return errors.New("object lock cannot be turned off")
		}
		if given != (settings{}) {
			options.Settings = &given
		}
		return nil
	})
}

// describeBucket is the policy with the settings.
func describeBucket(b client.Bucket) string {
	parts := []string{describePolicy(b.Policy)}
	add := func(set bool, part string) {
		if set {
			parts = append(parts, part)
		}
	}
	add(b.Filesystem, "file system")
	add(b.Trash > 0, "trash for "+units.FormatDuration(b.Trash))
	add(b.Versioning != "", "versioning "+b.Versioning)
	add(b.ObjectLock, "object lock")
	add(b.Retention.Mode != "", b.Retention.Mode+" retention for "+counted(b.Retention.Days, "day"))
	add(b.MaxRetention > 0, "locks of at most "+units.FormatDuration(b.MaxRetention))
	add(b.Encryption != "", "encrypted under "+b.Encryption)
	add(b.HasPolicy, "access policy")
	add(b.PublicRead, "public read")
	add(len(b.PublicPrefixes) > 0, "public for "+strings.Join(b.PublicPrefixes, "* and ")+"*")
	add(b.Public && !b.PublicRead && len(b.PublicPrefixes) == 0, "partly public")
	return strings.Join(append(parts, describeFeeds(b)...), ", ")
}
