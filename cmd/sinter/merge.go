package main

import (
	"github.com/spf13/cobra"

	"github.com/sinter-io/sinter/client"
)

func (a *app) merge() *cobra.Command {
	var req client.MergeRequest
	cmd := a.remote(&cobra.Command{
		Use:     "merge TABLE",
		Short:   "Merge each partition into one normal part",
		Long:    "Returns when the merged parts are in the store. The replica that is asked does the work, and needs room on its disk for the results.",
		Example: "  sinter merge logs --partition 2026-01-01\n  sinter merge logs --parts all_1_16_1,all_17_17_0 --dry-run",
	}, func(cmd *cobra.Command, c *client.Client, args []string) error {
		merges, err := c.Merge(cmd.Context(), args[0], req)
		if err != nil {
			return err
		}
		return show(a, merges, func(p *page) {
			verb := "Merged"
			if req.DryRun {
				verb = "Would merge"
			}
			for _, m := range merges {
				p.linef("%s %s into %s: %s, %s.", verb, counted(len(m.Sources), "part"), m.Name, counted(m.Rows, "row"), byteSize(m.Bytes))
			}
			if len(merges) == 0 {
				p.linef("There is nothing to merge.")
			}
		})
	})
	cmd.Flags().StringVar(&req.Partition, "partition", "", "merge only this partition")
	cmd.Flags().StringSliceVar(&req.Parts, "parts", nil, "merge only these adjacent active parts")
	cmd.Flags().StringSliceVar(&req.Objects, "objects", nil, "rewrite these objects, by URL or file name, and merge their parts")
	cmd.Flags().BoolVar(&req.Full, "full", false, "rewrite every object, even those that could be kept as they are")
	cmd.Flags().BoolVar(&req.DryRun, "dry-run", false, "print the plan and change nothing")
	return cmd
}
