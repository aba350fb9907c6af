package main

import (
	"context"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/yamlfile"
	"github.com/ringstore/ringstore/internal/tools/txnfile"
)

type txnReport struct {
	Revisions map[client.Pointer]client.Revision `json:"revisions"`
}

func txnCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "txn FILE|-",
		Short: "Change several objects at once, or not at all",
		Long: `Run a transaction that is written as JSON, on up to 100 objects:

  {"require": [{"object": "b/k", "revision": "R"}, {"object": "b/new", "absent": true}],
   "put":     [{"object": "b/k", "text": "..."}],
   "delete":  [{"object": "b/old"}]}

The other lists are "append", "write", "truncate", "rename", "bump", "references",
"entries" and "empty": see docs/transactions.md. If a requirement does not hold,
nothing changes and the exit code is 4.`,
		Args: arguments(1, 1),
		RunE: func(command *cobra.Command, args []string) error {
			transaction, err := a.readTransaction(command.Context(), args[0])
			if err != nil {
				return err
			}
			return a.withClient(func(ctx context.Context, c *client.Client, _ []string) error {
				revisions, err := c.Transact(ctx, transaction.AddTo)
				if err != nil {
					return err
				}
				return a.report(txnReport{revisions}, func(w io.Writer) {
					t := newTable(w)
					for _, p := range slices.SortedFunc(maps.Keys(revisions), func(a, b client.Pointer) int { return strings.Compare(a.String(), b.String()) }) {
						t.row(p.String(), revisions[p].String())
					}
					t.end()
				})
			})(command, args)
		},
	}
}

func (a *app) readTransaction(ctx context.Context, path string) (*txnfile.Transaction, error) {
	if info, err := os.Stat(path); path != "-" && err == nil && info.IsDir() {
		return nil, usagef("%s is a folder, and a transaction is one file", path)
	}
	source, _, err := a.openSource(ctx, path)
	if err != nil {
		return nil, err
	}
	defer source.Close()
	if path == "-" {
		path = "standard input"
	}
	raw, err := io.ReadAll(io.LimitReader(source, txnfile.MaxBytes+1))
	if err != nil {
		return nil, err
	}
	if len(raw) > txnfile.MaxBytes {
		return nil, usagef("%s: the transaction goes on past byte %d, which is the most that is read", path, txnfile.MaxBytes)
	}
	text, err := yamlfile.DecodeText(raw)
	if err != nil {
		return nil, usagef("%s: %v", path, err)
	}
	transaction, err := txnfile.Parse(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return transaction, nil
}
