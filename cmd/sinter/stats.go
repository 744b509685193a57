package main

import (
	"fmt"
	"maps"
	"slices"

	"github.com/spf13/cobra"

	"github.com/sinter-io/sinter/client"
)

func (a *app) stats() *cobra.Command {
	return a.remote(&cobra.Command{
		Use:     "stats TABLE",
		Short:   "Show a table's size, merges and writes to the store",
		Example: "  sinter stats logs --json",
	}, func(cmd *cobra.Command, c *client.Client, args []string) error {
		s, err := c.Stats(cmd.Context(), args[0])
		if err != nil {
			return err
		}
		return show(a, s, func(p *page) {
			p.row("rows", number(s.Rows))
			p.row("size", fmt.Sprintf("%s stored, %s raw", byteSize(s.Bytes), byteSize(s.RawBytes)))
			p.row("partitions", number(s.Partitions))
			p.row("parts", fmt.Sprintf("%s active; %s normal, %s volatile", number(s.ActiveParts), number(s.NormalParts), number(s.VolatileParts)))
			p.row("objects", fmt.Sprintf("%s live, of %s on average; %s retired, of %s",
				number(s.Objects), counted(s.AverageRows, "row"), number(s.RetiredObjects), byteSize(s.RetiredBytes)))
			p.row("overlap depth", number(s.OverlapDepth))
			if s.Tombstones > 0 {
				p.row("tombstones", fmt.Sprintf("%s, with %s in %s", number(s.Tombstones), counted(s.TombstoneKeys, "key"), byteSize(s.TombstoneBytes)))
			}
			for _, m := range s.Mutations {
				p.row(fmt.Sprintf("mutation %d", m.Position), fmt.Sprintf("%s (%s) to go: %s", counted(m.PartsLeft, "part"), byteSize(m.BytesLeft), m.Text))
			}
			p.row("inserted", byteSize(s.InsertedBytes))
			p.row("merged", fmt.Sprintf("%s, of which %s was uploaded", byteSize(s.MergedBytes), byteSize(s.UploadedBytes)))
			p.row("store writes", fmt.Sprintf("%s in %s, %.2f times what was inserted",
				byteSize(s.StoreWriteBytes), counted(s.StoreWriteRequests, "request"), s.WriteAmplification))
			p.row("", fmt.Sprintf("an estimated %s if every merge were uploaded", byteSize(s.Cost.EveryMergeBytes)))
			p.row("store cost", fmt.Sprintf("%s for the writes, and %s a month to keep", dollars(s.Cost.Writes), dollars(s.Cost.StoragePerMonth)))
			for _, name := range slices.Sorted(maps.Keys(s.MergesByPolicy)) {
				p.row("policy "+name, counted(s.MergesByPolicy[name].Merges, "merge")+" of "+byteSize(s.MergesByPolicy[name].Bytes))
			}
			for _, name := range slices.Sorted(maps.Keys(s.MergesByReplica)) {
				p.row("merges by "+name, number(s.MergesByReplica[name]))
			}
			showIceberg(p, s.Iceberg)
			p.row("log position", fmt.Sprint(s.Position))
			for _, problem := range s.Problems {
				p.row("problem", fmt.Sprintf("%s %s: %s", problem.Replica, problem.Part, problem.Error))
			}
		})
	})
}
