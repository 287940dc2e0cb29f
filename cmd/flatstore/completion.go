package main

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/flatstore/flatstore/internal/admin"
)

// completionTimeout is how long a shell may hang on the tab key.
const completionTimeout = 2 * time.Second

// completeFrom offers the choices in an answer of the admin API, and none if it cannot get one.
func completeFrom[Answer any](
	f *clientFlags, fetch func(*admin.Client, context.Context) (Answer, error), choices func(Answer) []string,
) cobra.CompletionFunc {
	return func(cmd *cobra.Command, args []string, _ string) (offered []string, _ cobra.ShellCompDirective) {
		ask := f.runE(func(cmd *cobra.Command, client *admin.Client, _ []string) error {
			ctx, cancel := context.WithTimeout(cmd.Context(), completionTimeout)
			defer cancel()
			answer, err := fetch(client, ctx)
			offered = choices(answer)
			return err
		})
		if len(args) > 0 || flagsFromEnvironment(cmd.Flags()) != nil || ask(cmd, nil) != nil {
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		return offered, cobra.ShellCompDirectiveNoFileComp
	}
}

func completeBuckets(f *clientFlags) cobra.CompletionFunc {
	return completeFrom(f, (*admin.Client).Buckets, func(buckets []admin.Bucket) []string {
		return mapToStrings(buckets, func(bucket admin.Bucket) string { return bucket.Name })
	})
}

func completeFlag(cmd *cobra.Command, name string, complete cobra.CompletionFunc) {
	// It fails only for a flag that the command lacks, or has a function for already.
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc(name, complete))
}

func mapToStrings[Item any](items []Item, name func(Item) string) (names []string) {
	for _, item := range items {
		names = append(names, name(item))
	}
	return names
}
