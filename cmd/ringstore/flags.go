package main

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/units"
)

// parsedValue is a flag that a function reads.
type parsedValue[T any] struct {
	target *T
	parse  func(string) (T, error)
	text   string
}

func parsed[T any](target *T, parse func(string) (T, error)) pflag.Value {
	return &parsedValue[T]{target: target, parse: parse}
}

func (v *parsedValue[T]) Set(text string) (err error) {
	v.text = text
	*v.target, err = v.parse(text)
	return err
}

func (v *parsedValue[T]) String() string { return v.text }

func (v *parsedValue[T]) Type() string { return "VALUE" }

func sizeValue(target *int64) pflag.Value { return parsed(target, units.ParseSize) }

func durationValue(target *time.Duration) pflag.Value { return parsed(target, units.ParseDuration) }

func revisionValue(target *client.Revision) pflag.Value { return parsed(target, client.ParseRevision) }

// conditionFlags adds --if-revision, and for a write that can create also --if-absent.
func conditionFlags(command *cobra.Command, condition *client.Condition, creates bool) {
	flags := command.Flags()
	flags.Var(revisionValue(&condition.Revision), "if-revision", "only if the object is at the `REVISION`")
	if creates {
		flags.BoolVar(&condition.Absent, "if-absent", false, "only if there is no such object")
		flags.BoolVar(&condition.Exists, "if-exists", false, "only if there is such an object")
		exclusive(command, "if-absent", "if-revision", "if-exists")
	}
}

// attributeFlags adds --meta and --ttl.
func attributeFlags(command *cobra.Command, metadata *map[string]string, ttl *time.Duration) {
	command.Flags().Var(durationValue(ttl), "ttl", "delete the object after this `TIME`, such as 90s, 12h or 7d")
	command.Flags().Func("meta", "a `KEY=VALUE` pair of metadata (repeats)", func(pair string) error {
		key, value, ok := strings.Cut(pair, "=")
		if !ok || key == "" {
			return fmt.Errorf("write KEY=VALUE")
		}
		if *metadata == nil {
			*metadata = map[string]string{}
		}
		(*metadata)[key] = value
		return nil
	})
}

// exclusive refuses the flag together with any of the others.
func exclusive(command *cobra.Command, flag string, others ...string) {
	check(command, func([]string) error {
		for _, other := range others {
			if command.Flags().Changed(flag) && command.Flags().Changed(other) {
				return fmt.Errorf("--%s and --%s do not go together", flag, other)
			}
		}
		return nil
	})
}

// check adds a test of the command line, to run before the ring is contacted.
func check(command *cobra.Command, test func(args []string) error) {
	earlier := command.PreRunE
	command.PreRunE = func(command *cobra.Command, args []string) error {
		if earlier != nil {
			if err := earlier(command, args); err != nil {
				return err
			}
		}
		return test(args)
	}
}

// edits are what a command's flags do to a value, in the order in which the flags
// were declared. A flag that was not given leaves its part alone.
type edits[T any] []func(*T)

func (e edits[T]) apply(value *T) {
	for _, edit := range e {
		edit(value)
	}
}

// editFlag declares a flag that sets a part of a T.
func editFlag[T, V any](command *cobra.Command, e *edits[T], name, usage string, parse func(string) (V, error), set func(*T, V)) {
	var value V
	command.Flags().Var(parsed(&value, parse), name, usage)
	*e = append(*e, func(target *T) {
		if command.Flags().Changed(name) {
			set(target, value)
		}
	})
}

// switchFlag is editFlag for what is on or off.
func switchFlag[T any](command *cobra.Command, e *edits[T], name, usage string, set func(*T, bool)) {
	on := command.Flags().Bool(name, false, usage)
	*e = append(*e, func(target *T) {
		if command.Flags().Changed(name) {
			set(target, *on)
		}
	})
}

// anyGiven returns the function that says whether one of the command's flags so far was given.
func anyGiven(command *cobra.Command) func() bool {
	var flags []*pflag.Flag
	command.Flags().VisitAll(func(flag *pflag.Flag) { flags = append(flags, flag) })
	return func() bool { return slices.ContainsFunc(flags, func(flag *pflag.Flag) bool { return flag.Changed }) }
}

// listFlag is editFlag for a list, which commas or repeats make, and "" clears.
func listFlag[T, V any](command *cobra.Command, e *edits[T], name, usage string, parse func(string) (V, error), set func(*T, []V)) {
	var list []V
	editFlag(command, e, name, usage, func(text string) ([]V, error) {
		for word := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == ',' }) {
			element, err := parse(strings.TrimSpace(word))
			if err != nil {
				return nil, err
			}
			list = append(list, element)
		}
		return list, nil
	}, set)
}

func asText(text string) (string, error) { return text, nil }

func atLeast(least int) func(string) (int, error) {
	return func(text string) (int, error) {
		n, err := strconv.Atoi(text)
		if err != nil || n < least {
			return 0, fmt.Errorf("write a whole number of at least %d", least)
		}
		return n, nil
	}
}
