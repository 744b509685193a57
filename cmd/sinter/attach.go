package main

import (
	"context"
	"fmt"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sinter-io/sinter/client"
)

func (a *app) attach() *cobra.Command {
	var watch bool
	var interval time.Duration
	cmd := a.remote(&cobra.Command{
		Use:   "attach TABLE SRC...",
		Short: "Take in Parquet files that are already in the store",
		Long: "A source is a file, folder or glob below a prefix that `sinter serve --attach-from` allows. A file that is sorted and\n" +
			"has the table's columns is copied by the store; any other is rewritten. Sources are never changed or deleted,\n" +
			"and each file is added once, however often it is named.",
		Example: "  sinter attach logs s3://lake/incoming/logs\n  sinter attach logs s3://lake/incoming/logs --watch",
	}, func(cmd *cobra.Command, c *client.Client, args []string) error {
		req := client.AttachRequest{Sources: asURLs(args[1:])}
		if watch {
			return a.watchSources(cmd.Context(), c, args[0], req, max(interval, 10*time.Millisecond))
		}
		result, err := c.Attach(cmd.Context(), args[0], req)
		if err != nil {
			return err
		}
		if result.Copied+result.Rewritten+result.Skipped+result.Failed == 0 {
			return fmt.Errorf("there are no Parquet files at %s", strings.Join(req.Sources, ", "))
		}
		if err := a.showAttached(result); err != nil || result.Failed == 0 {
			return err
		}
		for _, f := range result.Failures {
			a.notef("%s: %s", f.URL, f.Error)
		}
		return fmt.Errorf("%s could not be attached; mend that and run the command again, which skips the others", counted(result.Failed, "file"))
	})
	cmd.Flags().BoolVar(&watch, "watch", false, "keep attaching new files until interrupted")
	cmd.Flags().DurationVar(&interval, "interval", 10*time.Second, "with --watch, the pause between looks")
	return cmd
}

// asURLs makes a file:// URL of each path.
func asURLs(places []string) []string {
	urls := make([]string, len(places))
	for i, place := range places {
		if urls[i] = place; !strings.Contains(place, "://") {
			path, _ := filepath.Abs(place) // without a working folder it is empty, and refused
			urls[i] = "file://" + path
		}
	}
	return urls
}

func (a *app) showAttached(r client.Attached) error {
	return show(a, r, func(p *page) {
		p.linef("Attached %s: %s copied, %s rewritten, %s there already.", counted(r.Rows, "row"), counted(r.Copied, "file"), number(r.Rewritten), number(r.Skipped))
	})
}

// watchSources attaches again and again. A file that fails is named once and tried again, since it may be half written.
func (a *app) watchSources(ctx context.Context, c *client.Client, table string, req client.AttachRequest, interval time.Duration) error {
	named := map[client.Failure]bool{}
	for first := true; ; first = false {
		result, err := c.Attach(ctx, table, req)
		switch {
		case ctx.Err() != nil:
			return nil
		case err != nil && first:
			return err
		case err != nil:
			a.notef("sinter: %v; will try again", err)
		case result.Copied+result.Rewritten > 0:
			if err := a.showAttached(result); err != nil {
				return err
			}
		}
		failing := map[client.Failure]bool{}
		for _, f := range result.Failures {
			if failing[f] = true; !named[f] {
				a.notef("%s: %s", f.URL, f.Error)
			}
		}
		named = failing
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(interval):
		}
	}
}
