package main

import (
	"github.com/spf13/cobra"

	"github.com/sinter-io/sinter/client"
)

func (a *app) gc() *cobra.Command {
	var req client.GCRequest
	cmd := a.remote(&cobra.Command{
		Use:   "gc TABLE",
		Short: "Delete a table's objects that are past retention, and its orphans",
		Long: "Does at once what the replicas do in the background, and says what it has to leave and why.\n" +
			"An orphan is an object of a write that was never committed. Without --now only those older than an hour go.\n" +
			"It is safe at any time: a write that it overtakes is done again.",
		Example: "  sinter gc logs --dry-run\n  sinter alter logs --set retention=0s && sinter gc logs --now",
	}, func(cmd *cobra.Command, c *client.Client, args []string) error {
		result, err := c.GC(cmd.Context(), args[0], req)
		if err != nil {
			return err
		}
		return show(a, result, func(p *page) { describeGC(p, result, req.DryRun) })
	})
	cmd.Flags().BoolVar(&req.Now, "now", false, "sweep every orphan, however young; retention still holds")
	cmd.Flags().BoolVar(&req.DryRun, "dry-run", false, "list what would be deleted, and change nothing")
	return cmd
}

func describeGC(p *page, result client.Collected, dryRun bool) {
	deleted, kept := "Deleted", "Kept"
	if dryRun {
		deleted, kept = "Would delete", "Would keep"
		for _, url := range result.URLs {
			p.row(url)
		}
		if more := result.Retired.Objects + result.Orphans.Objects - len(result.URLs); more > 0 {
			p.linef("and %s more", number(more))
		}
	}
	p.linef("%s %s (%s), %s (%s) and %s.", deleted, counted(result.Retired.Objects, "retired object"), byteSize(result.Retired.Bytes),
		counted(result.Orphans.Objects, "orphan"), byteSize(result.Orphans.Bytes), counted(result.Unfinished, "unfinished write"))
	for _, k := range result.Kept {
		if k.Objects == 0 {
			p.linef("Note that %s.", k.Detail)
			continue
		}
		p.linef("%s %s (%s): %s.", kept, counted(k.Objects, "object"), byteSize(k.Bytes), k.Detail)
	}
}
