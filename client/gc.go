package client

import (
	"context"
	"net/http"

	"github.com/sinter-io/sinter/internal/report"
)

// The documents of gc and discard.
type (
	// GCRequest says how far a gc goes.
	GCRequest = report.GCRequest
	// Collected is what it deleted and what it left.
	Collected = report.Collected
	// Amount counts objects.
	Amount = report.Amount
	// Kept is objects that it left for one reason.
	Kept = report.Kept
	// DiscardRequest names a damaged object.
	DiscardRequest = report.DiscardRequest
)

// GC deletes a table's objects that are past retention, and its orphans. It is safe at any time. What it has to leave
// is in the result, and not an error.
func (c *Client) GC(ctx context.Context, table string, req GCRequest) (Collected, error) {
	return submit[Collected](ctx, c, http.MethodPost, tablePath(table, "/gc"), req)
}

// Discard gives up the rows of an object that [Client.Verify] finds damaged or missing. A sound one is refused.
func (c *Client) Discard(ctx context.Context, table string, req DiscardRequest, opts ChangeOptions) (Changed, error) {
	return keyed[Changed](ctx, c, http.MethodPost, tablePath(table, "/discard"), req, opts)
}
