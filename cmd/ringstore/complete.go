package main

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/ringstore/ringstore/client"
)

// A shell waits for its completions, so they are few and quick, or none.
const (
	completionPatience = 2 * time.Second
	maxCompletions     = 500
)

// completeEach completes each argument with a function of its own.
func completeEach(functions ...cobra.CompletionFunc) cobra.CompletionFunc {
	return func(command *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
		if len(args) >= len(functions) {
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		return functions[len(args)](command, args, typed)
	}
}

func completeFiles(*cobra.Command, []string, string) ([]string, cobra.ShellCompDirective) {
	return nil, cobra.ShellCompDirectiveDefault
}

// completeFromRing offers the words that fit what was typed, and nothing on a failure.
func (a *app) completeFromRing(command *cobra.Command, typed string, find func(context.Context, *client.Client) []string) ([]string, cobra.ShellCompDirective) {
	ctx, cancel := context.WithTimeout(command.Context(), completionPatience)
	defer cancel()
	directive := cobra.ShellCompDirectiveNoFileComp
	c, err := client.Open(ctx, a.profile, nil)
	if err != nil {
		return nil, directive
	}
	defer c.Close()
	words := slices.DeleteFunc(find(ctx, c), func(word string) bool {
		return !strings.HasPrefix(word, typed) || strings.ContainsFunc(word, isControl)
	})
	if slices.ContainsFunc(words, func(word string) bool { return strings.HasSuffix(word, "/") }) {
		directive |= cobra.ShellCompDirectiveNoSpace
	}
	return words, directive
}

func bucketNames(ctx context.Context, c *client.Client, suffix string) (names []string) {
	buckets, _ := c.Buckets(ctx)
	for _, bucket := range buckets {
		names = append(names, bucket.Name+suffix)
	}
	return names
}

func (a *app) completeBuckets(command *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
	return a.completeFromRing(command, typed, func(ctx context.Context, c *client.Client) []string { return bucketNames(ctx, c, "") })
}

func (a *app) completeObjects(command *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
	return a.completeFromRing(command, typed, func(ctx context.Context, c *client.Client) (names []string) {
		bucket, prefix, inBucket := strings.Cut(typed, "/")
		if !inBucket {
			return bucketNames(ctx, c, "/")
		}
		for entry, err := range c.List(ctx, bucket, &client.ListOptions{Prefix: prefix, Delimiter: "/"}) {
			if err != nil || len(names) == maxCompletions {
				break
			}
			names = append(names, bucket+"/"+entry.Name)
		}
		return names
	})
}

func (a *app) completeNodes(command *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
	return a.completeFromRing(command, typed, func(_ context.Context, c *client.Client) (names []string) {
		for _, member := range c.Members() {
			names = append(names, member.Name)
		}
		return names
	})
}

func (a *app) completeKeys(command *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
	return a.completeFromRing(command, typed, func(ctx context.Context, c *client.Client) (names []string) {
		keys, _ := c.Keys(ctx)
		for _, key := range keys {
			names = append(names, key.Name)
		}
		return names
	})
}
