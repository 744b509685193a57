package main

import (
	"github.com/spf13/cobra"

	"github.com/sinter-io/sinter/client"
)

func (a *app) replicas() *cobra.Command {
	return a.remote(&cobra.Command{
		Use:     "replicas",
		Short:   "List the live replicas",
		Example: "  sinter replicas",
	}, func(cmd *cobra.Command, c *client.Client, _ []string) error {
		replicas, err := c.Replicas(cmd.Context())
		if err != nil {
			return err
		}
		return show(a, replicas, func(p *page) {
			p.row("NAME", "URL", "STATE", "VERSION", "STARTED (UTC)")
			for _, r := range replicas {
				state := "ready"
				switch {
				case r.StoreUnreachable:
					state = "cannot reach the store"
				case r.Draining:
					state = "draining"
				case r.DiskShort:
					state = "short of disk"
				}
				p.row(r.Name, r.URL, state, r.Version, timestamp(r.Started))
			}
		})
	})
}
