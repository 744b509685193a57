package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/sinter-io/sinter/internal/demo"
)

func (a *app) demo() *cobra.Command {
	var cfg demo.Config
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Watch three replicas merge a stream, and see what that writes",
		Long: "Runs three replicas on an embedded etcd and a temporary store, streams log batches in, checks the rows, and prints\n" +
			"the writes to the store with volatile parts on and off. It leaves nothing behind.",
		Example: "  sinter demo",
		Args:    positional,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if cfg.Batches < 1 {
				return usagef("--batches must be at least 1")
			}
			cfg.Say, cfg.Version = a.notef, version()
			runs, err := demo.Run(cmd.Context(), cfg)
			if err != nil {
				return err
			}
			return show(a, runs, func(p *page) {
				p.row()
				p.row("VOLATILE PARTS", "TABLE", "PARTS", "MERGES", "WRITTEN TO THE STORE", "REQUESTS", "WRITES PER BYTE")
				for _, r := range runs {
					p.row(r.Volatile, byteSize(r.Bytes), number(r.Parts), number(r.Merges), byteSize(r.StoreWriteBytes),
						number(r.StoreWriteRequests), fmt.Sprintf("%.2f", r.WritesPerByte))
				}
				p.row()
				p.linef("Next: run `sinter serve`, and then `sinter insert TABLE FILE... --create --order-by KEY`.")
			})
		},
	}
	cmd.Flags().IntVar(&cfg.Batches, "batches", demo.DefaultBatches, "how many batches to send")
	return cmd
}
