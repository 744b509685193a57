package client

import (
	"context"
	"net/http"

	"github.com/sinter-io/sinter/internal/report"
)

// The documents of attach and detach.
type (
	// AttachRequest names files that are already in a store.
	AttachRequest = report.AttachRequest
	// Attached says what came of each.
	Attached = report.Attached
	// Failure is a file that could not be attached.
	Failure = report.Failure
	// DetachRequest names a partition.
	DetachRequest = report.DetachRequest
	// Detached is the files that hold its rows.
	Detached = report.Detached
)

// Attach takes in Parquet files from a prefix that the operator has allowed. Each file is added once, however often it
// is named. Those that do not fit the table are in the result, and not an error.
func (c *Client) Attach(ctx context.Context, table string, req AttachRequest) (Attached, error) {
	return submit[Attached](ctx, c, http.MethodPost, tablePath(table, "/attach"), req)
}

// Detach moves a partition's rows out of a table, into plain Parquet files in the store.
func (c *Client) Detach(ctx context.Context, table string, req DetachRequest, opts ChangeOptions) (Detached, error) {
	return keyed[Detached](ctx, c, http.MethodPost, tablePath(table, "/detach"), req, opts)
}
