package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sinter-io/sinter/client"
)

func (a *app) verify() *cobra.Command {
	return a.remote(&cobra.Command{
		Use:   "verify TABLE",
		Short: "Check a table's invariants, objects, checksums and key order",
		Long: "Reads every normal object and tombstone, the log's snapshot and stored entries, and every part that is\n" +
			"materialized on the replica that answers.\n" +
			"Exits with 1 and names what is wrong, if anything is.",
		Example: "  sinter verify logs",
	}, func(cmd *cobra.Command, c *client.Client, args []string) error {
		v, err := c.Verify(cmd.Context(), args[0])
		if err != nil {
			return err
		}
		err = show(a, v, func(p *page) {
			if v.OK {
				p.linef("Table %s is sound: %s in %s of %s.", args[0], counted(v.Rows, "row"), counted(v.Objects, "object"), counted(v.Parts, "normal part"))
			}
		})
		if len(v.Damaged) > 0 {
			v.Problems[len(v.Problems)-1] += fmt.Sprintf("\nPut a copy of each object back under its URL, from a bucket version or a backup. "+
				"If there is none, `sinter discard %s OBJECT --yes` gives up its rows.", args[0])
		}
		if !v.OK {
			return errors.Join(err, fmt.Errorf("table %q has %s:\n%s", args[0], counted(len(v.Problems), "problem"), strings.Join(v.Problems, "\n")))
		}
		return err
	})
}
