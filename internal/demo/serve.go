package demo

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/sinter-io/sinter/client"
	"github.com/sinter-io/sinter/internal/schema"
)

const (
	pace = 500 * time.Millisecond
	// The first batches are not paced, so that there is something to see at once.
	headStart = 130
	// Small enough for a part to become normal about once a minute.
	servedObjectSize = "6MiB"
)

// servedTables get the same batches, so that what they write can be compared.
var servedTables = []struct{ name, volatile string }{{"logs", "on"}, {"logs_volatile_off", "off"}}

// Serve runs a replica set with a slow stream going, until the context ends. It calls ready with the console's URL.
// After every cfg.Batches batches the tables are emptied, which bounds the disk that they take.
func Serve(ctx context.Context, cfg Config, ready func(url string) error) error {
	return withReplicas(ctx, cfg, func(d demo) error {
		s, err := schema.ParseColumns(columns)
		if err != nil {
			return err
		}
		for _, table := range servedTables {
			_, err := d.clients[0].Create(ctx, table.name, client.Definition{
				OrderBy: []string{"service", "ts"}, Columns: columns,
				Settings: map[string]string{"volatile": table.volatile, "target_object_size": servedObjectSize, "retention": "1m"},
			})
			if err != nil {
				return err
			}
		}
		if err := ready(d.url); err != nil {
			return err
		}
		d.Say("Two tables get the same batches, with volatile parts on and off, and start afresh after every %d. Ctrl-C stops.", d.Batches)

		tick := time.NewTicker(pace)
		defer tick.Stop()
		failing := false
		for n := 0; ; n++ {
			if n >= min(headStart, d.Batches) {
				select {
				case <-tick.C:
				case <-ctx.Done():
				}
			}
			file, err := logBatch(s.WithIDs(), n%d.Batches)
			if err != nil {
				return err
			}
			err = d.feed(ctx, n, file)
			if ctx.Err() != nil {
				return nil
			}
			// Whoever is watching may alter or drop a table, which is no reason to take the console away.
			if err != nil && !failing {
				d.Say("A batch was not inserted: %v", err)
			}
			failing = err != nil
		}
	})
}

// feed gives the nth batch to each table, which it first empties if a new round begins.
func (d demo) feed(ctx context.Context, n int, file []byte) (failures error) {
	c := d.clients[n%replicas]
	for _, table := range servedTables {
		var err error
		if n > 0 && n%d.Batches == 0 {
			_, err = c.Truncate(ctx, table.name, client.TruncateRequest{}, client.ChangeOptions{})
		}
		if err == nil {
			_, err = c.Insert(ctx, table.name, bytes.NewReader(file), int64(len(file)), client.InsertOptions{ContentType: client.Parquet})
		}
		if err != nil {
			failures = errors.Join(failures, fmt.Errorf("%s: %w", table.name, err))
		}
	}
	return failures
}
