package client

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"io"
	"net/http"
)

// ChangeOptions are for any change.
type ChangeOptions struct {
	// IdempotencyKey is as in [InsertOptions].
	IdempotencyKey string
}

// keyed sends a JSON body under an idempotency key, and decodes the answer.
func keyed[T, B any](ctx context.Context, c *Client, method, path string, body B, opts ChangeOptions) (result T, err error) {
	data, err := json.Marshal(body)
	if err != nil {
		return result, err
	}
	return fetch[T](ctx, c, request{
		method: method, path: path, body: io.NewSectionReader(bytes.NewReader(data), 0, int64(len(data))),
		header: http.Header{"Content-Type": {"application/json"}, "Idempotency-Key": {cmp.Or(opts.IdempotencyKey, rand.Text())}},
	})
}

// Delete deletes the rows that match a predicate. Reads reflect it at once; the objects are rewritten in the background.
func (c *Client) Delete(ctx context.Context, table string, req DeleteRequest, opts ChangeOptions) (Changed, error) {
	return keyed[Changed](ctx, c, http.MethodPost, tablePath(table, "/delete"), req, opts)
}

// Update sets columns of the rows that match a predicate. It is refused if it fails on any row that is there.
func (c *Client) Update(ctx context.Context, table string, req UpdateRequest, opts ChangeOptions) (Changed, error) {
	return keyed[Changed](ctx, c, http.MethodPost, tablePath(table, "/update"), req, opts)
}

// Truncate removes every row of a table or partition.
func (c *Client) Truncate(ctx context.Context, table string, req TruncateRequest, opts ChangeOptions) (Changed, error) {
	return keyed[Changed](ctx, c, http.MethodPost, tablePath(table, "/truncate"), req, opts)
}

// Alter changes a table's columns and settings, all or none. It rewrites nothing.
func (c *Client) Alter(ctx context.Context, table string, req AlterRequest, opts ChangeOptions) (Changed, error) {
	return keyed[Changed](ctx, c, http.MethodPatch, tablePath(table, ""), req, opts)
}
