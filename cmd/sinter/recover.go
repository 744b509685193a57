package main

import (
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sinter-io/sinter/internal/recovery"
	"github.com/sinter-io/sinter/internal/replica"
)

// listedObjects is how many of a table's newer objects a person is shown.
const listedObjects = 20

func (a *app) recover() *cobra.Command {
	var cfg replica.Config
	var opts recovery.Options
	cmd := &cobra.Command{
		Use:   "recover",
		Short: "Rebuild a lost etcd from the store",
		Long: "Stop the replicas, and give the flags that they will be started with. The etcd, or its --etcd-prefix, must be empty.\n" +
			"Each table goes on from the latest state that the store has of it. Objects that are newer than that are copied to\n" +
			"the store's folder recovered/ and offered. Nothing is deleted, and a run that is cut short can be repeated.\n" +
			"Afterwards no replica of the old etcd can change the store.",
		Example: "  sinter recover --dry-run\n" +
			"  sinter recover --etcd http://new-etcd:2379 --store s3://lake/sinter --s3-endpoint http://minio:9000",
		Args: positional,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := errors.Join(checkS3(cfg.Store), cfg.Etcd.Check()); err != nil {
				return usageError{err}
			}
			report, err := replica.Recover(cmd.Context(), cfg, opts)
			if err == nil {
				err = show(a, report, func(p *page) { describeRecovery(p, report) })
			}
			if err == nil && !report.Whole() && !opts.Partial {
				return errors.New("the store is damaged, and nothing was changed; restore what is named as missing, " +
					"unreadable or left out, or give --partial to go on without it")
			}
			return err
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.BoolVar(&opts.DryRun, "dry-run", false, "only say what would be recovered")
	flags.BoolVar(&opts.Partial, "partial", false, "go on though the store is damaged, with what is left")
	flags.StringVar(&cfg.DataDir, "data-dir", "sinter-data", "the replica's `folder`, if the store or etcd is kept there")
	flags.StringVar(&cfg.Store.URL, "store", "", "file://DIR or s3://BUCKET/PREFIX (default a folder in --data-dir)")
	registerS3(flags, &cfg.Store)
	registerEtcd(flags, &cfg.Etcd, &cfg.EtcdPrefix)
	return cmd
}

func describeRecovery(p *page, r recovery.Report) {
	if r.DryRun {
		p.linef("Would recover %s from %s. Nothing has been changed.", counted(len(r.Tables), "table"), r.Store)
	} else {
		p.linef("Recovered %s from %s. Replicas can be started.", counted(len(r.Tables), "table"), r.Store)
	}
	for _, t := range r.Tables {
		p.row()
		describeRecovered(p, t)
	}
	for _, t := range r.LeftOut {
		p.row()
		p.linef("%s: LEFT OUT: %s", t.Name, t.Reason)
		p.linef("  %s stays as it is, with %s.", t.Folder, counted(t.Objects, "object"))
	}
	p.row()
	p.linef("Whatever came after those positions and wrote no object cannot be known: updates, deletes by predicate, alters,")
	p.linef("truncates and detaches. Repeat them. Idempotency keys from then are only known again once an offer is taken up.")
	if !r.DryRun {
		p.linef("This report and the newer objects are in %s, which Sinter never deletes.", r.Folder)
	}
	for _, url := range r.Earlier {
		p.linef("An earlier recovery may have offered more: %s", url)
	}
}

func describeRecovered(p *page, t recovery.Table) {
	rows := counted(t.Rows, "row")
	if !t.RowsExact {
		rows = "at most " + rows
	}
	p.linef("%s: %s, known up to position %d, last changed %s UTC", t.Name, rows, t.Position, timestamp(t.Time))
	for _, why := range t.Unreadable {
		p.linef("  UNREADABLE: %s", why)
	}
	for _, url := range t.Missing {
		p.linef("  MISSING: %s", url)
	}
	if len(t.Newer) == 0 {
		p.linef("  The store has no newer object.")
		return
	}
	p.linef("  The lost log had reached position %d at least. The store has %s:", t.Reached, counted(len(t.Newer), "newer object"))
	for _, o := range t.Newer[:min(len(t.Newer), listedObjects)] {
		p.row("   ", string(o.Kind), counted(o.Rows, "row"), timestamp(o.Time), o.URL)
	}
	if more := len(t.Newer) - listedObjects; more > 0 {
		p.linef("     and %s more, which --json and the stored report list", number(more))
	}
	for _, k := range recovery.Kinds {
		var objects, rows int64
		for _, o := range t.Newer {
			if o.Kind == k.Kind {
				objects, rows = objects+1, rows+o.Rows
			}
		}
		if objects > 0 {
			p.linef("  %s: %s in %s, %s.", k.Kind, counted(rows, "row"), counted(objects, "object"), k.Meaning)
		}
	}
	if t.Offer.UnkeyedRows > 0 {
		p.linef("  Up to %s came without an idempotency key, so the offer doubles those that are sent twice.", counted(t.Offer.UnkeyedRows, "row"))
	}
	if len(t.Offer.NewColumns) > 0 {
		p.linef("  The offer has columns that the table lacks, so `sinter alter` it first: %s", strings.Join(t.Offer.NewColumns, ", "))
	}
	if t.Offer.Command != "" {
		p.linef("  To take up the offer, start a replica and run:")
		p.linef("    %s", t.Offer.Command)
	}
}
