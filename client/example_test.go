package client_test

import (
	"context"
	"io"
	"log"
	"os"
	"strings"

	"github.com/sinter-io/sinter/client"
)

// This needs a replica that is running, such as that of `sinter serve`.
func Example() {
	ctx := context.Background()
	c, err := client.New(client.Config{Servers: []string{client.DefaultServer}})
	if err != nil {
		log.Fatal(err)
	}
	if _, err := c.Create(ctx, "events", client.Definition{OrderBy: []string{"service", "id"}}); err != nil {
		log.Fatal(err)
	}

	// With a key of its own, the batch applies once even if this program is run again.
	batch := strings.NewReader(`{"service":"web","id":2}` + "\n" + `{"service":"api","id":1}` + "\n")
	options := client.InsertOptions{ContentType: client.NDJSON, IdempotencyKey: "batch-1"}
	if _, err := c.Insert(ctx, "events", batch, batch.Size(), options); err != nil {
		log.Fatal(err)
	}

	rows, err := c.Scan(ctx, "events", client.ScanOptions{Where: "service = 'api'"})
	if err != nil {
		log.Fatal(err)
	}
	if _, err := io.Copy(os.Stdout, rows); err != nil {
		log.Fatal(err)
	}
	_ = rows.Close()
	c.Close()
}
