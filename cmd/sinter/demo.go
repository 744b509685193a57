package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/sinter-io/sinter/internal/demo"
)

func (a *app) demo() *cobra.Command {
	var cfg demo.Config
	var serve bool
	var listen string
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Watch three replicas merge a stream, and see what that writes",
		Long: "Runs three replicas on an embedded etcd and a temporary store, streams log batches in, checks the rows, and prints\n" +
			"the writes to the store with volatile parts on and off. It leaves nothing behind.\n\n" +
			"With --serve it keeps a slow stream going instead, to be watched in the web console, until Ctrl-C.",
		Example: "  sinter demo\n  sinter demo --serve",
		Args:    positional,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if cfg.Batches < 1 {
				return usagef("--batches must be at least 1")
			}
			cfg.Say, cfg.Version = a.notef, version()
			if serve {
				cfg.Listen, cfg.Token = listen, a.token
				return demo.Serve(cmd.Context(), cfg, a.showConsole)
			}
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
				p.linef("Next: watch it live with `sinter demo --serve`, or run `sinter serve` and then `sinter insert TABLE FILE... --create --order-by KEY`.")
			})
		},
	}
	cmd.Flags().IntVar(&cfg.Batches, "batches", demo.DefaultBatches, "how many batches to send; with --serve, before starting afresh")
	cmd.Flags().BoolVar(&serve, "serve", false, "keep running, and serve the web console")
	cmd.Flags().StringVar(&listen, "listen", "127.0.0.1:8470", "with --serve, the `address` of the console and the API")
	cmd.Flags().BoolVar(&cfg.AllowAnonymous, "allow-anonymous", false, "with --serve, listen beyond loopback without a --token")
	return cmd
}

func (a *app) showConsole(url string) error {
	return show(a, map[string]string{"url": url}, func(p *page) { p.linef("The console is at %s/", url) })
}
