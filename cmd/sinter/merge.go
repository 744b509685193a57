package main

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/sinter-io/sinter/client"
)

func (a *app) merge() *cobra.Command {
	var req client.MergeRequest
	cmd := a.remote(&cobra.Command{
		Use:   "merge TABLE",
		Short: "Merge each partition into one normal part",
		Long: "Returns when the merged parts are in the store, with no deleted, outdated or superseded rows in them.\n" +
			"The replica that is asked does the work, and needs room on its disk for what it rewrites.\n\n" +
			"With --major the whole cluster does it, even if that replica dies, and a second replica checks the result.",
		Example: "  sinter merge logs --partition 2026-01-01\n  sinter merge logs --parts all_1_16_1,all_17_17_0 --dry-run\n  sinter merge logs --major",
	}, func(cmd *cobra.Command, c *client.Client, args []string) error {
		stop := a.watchMerges(cmd.Context(), c, args[0])
		merges, err := c.Merge(cmd.Context(), args[0], req)
		if stop(); err != nil {
			return err
		}
		return show(a, merges, func(p *page) {
			switch {
			case len(merges) == 0:
				p.linef("There is nothing to merge.")
			case req.DryRun:
				listMerges(p, merges)
			default:
				for _, m := range merges {
					p.linef("Merged %s (%s, %s) into %s.", counted(len(m.Sources), "part"), counted(m.Rows, "row"), byteSize(m.Bytes), m.Name)
				}
			}
		})
	})
	flags := cmd.Flags()
	flags.StringVar(&req.Partition, "partition", "", "merge only this partition")
	flags.StringSliceVar(&req.Parts, "parts", nil, "merge only these adjacent active parts")
	flags.StringSliceVar(&req.Objects, "objects", nil, "rewrite these objects, by URL or file name, and merge their parts")
	flags.BoolVar(&req.Major, "major", false, "run a major merge")
	flags.BoolVar(&req.Full, "full", false, "rewrite every object, even those that could be kept as they are")
	flags.BoolVar(&req.DryRun, "dry-run", false, "print the plan and change nothing")
	return cmd
}

// watchMerges shows on a terminal how the merges of a table are going, until stop is called.
func (a *app) watchMerges(ctx context.Context, c *client.Client, table string) (stop func()) {
	if !isTerminal(a.stderr) {
		return func() {}
	}
	ctx, cancel := context.WithCancel(ctx)
	var watcher sync.WaitGroup
	watcher.Go(func() {
		bar := a.progress("merging", -1, false)
		defer func() { _ = bar.Finish() }()
		for {
			select {
			case <-ctx.Done():
				return
			case <-time.After(500 * time.Millisecond):
			}
			if plan, err := c.Plan(ctx, table); err == nil && len(plan.Running) > 0 {
				r := plan.Running[0]
				bar.Describe(fmt.Sprintf("%s under way; %s %s, %.0f%% of %s", counted(len(plan.Running), "merge"), r.Stage, r.Name, 100*r.Progress, byteSize(r.Bytes)))
			}
			_ = bar.Add(1)
		}
	})
	return func() {
		cancel()
		watcher.Wait()
	}
}
