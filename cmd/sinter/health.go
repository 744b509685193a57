package main

import "github.com/spf13/cobra"

func (a *app) health() *cobra.Command {
	return &cobra.Command{
		Use:     "health",
		Short:   "Exit with 0 if a replica is ready",
		Long:    "Asks /readyz once, for health checks in images that have no other program.",
		Example: "  sinter health --server http://127.0.0.1:8470",
		Args:    positional,
		RunE: func(cmd *cobra.Command, _ []string) error {
			c, err := a.connect(-1)
			if err != nil {
				return err
			}
			defer c.Close()
			if err := c.Ready(cmd.Context()); err != nil {
				return err
			}
			return show(a, map[string]bool{"ready": true}, func(p *page) { p.linef("ready") })
		},
	}
}
