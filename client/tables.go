package client

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/sinter-io/sinter/internal/report"
)

// segment keeps a name within one step of a path, whatever it holds. The server then says what is wrong with it.
func segment(name string) string {
	if name == "" {
		return "%20"
	}
	return strings.ReplaceAll(url.PathEscape(name), ".", "%2E")
}

func tablePath(table, rest string) string { return "/v1/tables/" + segment(table) + rest }

func get(path string, query url.Values) request {
	return request{method: http.MethodGet, path: path, query: query}
}

func post(path string, query url.Values) request {
	return request{method: http.MethodPost, path: path, query: query}
}

// Create makes a table. If one with that name and definition exists it succeeds too, and says so.
func (c *Client) Create(ctx context.Context, table string, definition Definition) (Created, error) {
	return submit[Created](ctx, c, http.MethodPut, tablePath(table, ""), definition)
}

// Tables describes every table.
func (c *Client) Tables(ctx context.Context) ([]Table, error) {
	return fetch[[]Table](ctx, c, get("/v1/tables", nil))
}

// Describe describes one table.
func (c *Client) Describe(ctx context.Context, table string) (Table, error) {
	return fetch[Table](ctx, c, get(tablePath(table, ""), nil))
}

// Drop removes a table and deletes its objects.
func (c *Client) Drop(ctx context.Context, table string) error {
	drop := request{method: http.MethodDelete, path: tablePath(table, "")}
	// With its id, a retry cannot drop a new table of the same name. One too damaged to describe can still be dropped.
	if t, err := c.Describe(ctx, table); err == nil {
		drop.query = url.Values{"id": {t.ID}}
	} else if refusal, ok := errors.AsType[*Error](err); !ok || refusal.Status != http.StatusInternalServerError {
		return err
	}
	_, err := fetch[report.Named](ctx, c, drop)
	return err
}

// PartsOptions widen a list of parts.
type PartsOptions struct {
	All bool // add the covered parts
}

// Parts lists a table's active parts, as the replica that answers sees them.
func (c *Client) Parts(ctx context.Context, table string, opts PartsOptions) ([]Part, error) {
	return fetch[[]Part](ctx, c, get(tablePath(table, "/parts"), url.Values{"all": {strconv.FormatBool(opts.All)}}))
}

// FilesOptions say how to list files.
type FilesOptions struct {
	Raw bool // list them even while they hold deleted, outdated or superseded rows
}

// Files lists the URLs of the Parquet files in the store that hold a table's rows.
func (c *Client) Files(ctx context.Context, table string, opts FilesOptions) ([]string, error) {
	return fetch[[]string](ctx, c, get(tablePath(table, "/files"), url.Values{"raw": {strconv.FormatBool(opts.Raw)}}))
}

// Stats returns a table's figures.
func (c *Client) Stats(ctx context.Context, table string) (Stats, error) {
	return fetch[Stats](ctx, c, get(tablePath(table, "/stats"), nil))
}

// Plan says what each policy would do now, or why it does nothing.
func (c *Client) Plan(ctx context.Context, table string) (Plan, error) {
	return fetch[Plan](ctx, c, get(tablePath(table, "/plan"), nil))
}

// Log returns up to limit of a table's latest entries, oldest first.
func (c *Client) Log(ctx context.Context, table string, limit int) ([]Entry, error) {
	return fetch[[]Entry](ctx, c, get(tablePath(table, "/log"), url.Values{"limit": {strconv.Itoa(limit)}}))
}

// Settle returns once what has been inserted so far is merged as far as the policies go, and in the store.
func (c *Client) Settle(ctx context.Context, table string) (Stats, error) {
	return fetch[Stats](ctx, c, post(tablePath(table, "/settle"), nil))
}

// Merge brings each partition, or what the request names, into one normal part, and returns when that is done.
func (c *Client) Merge(ctx context.Context, table string, req MergeRequest) ([]Merge, error) {
	return submit[[]Merge](ctx, c, http.MethodPost, tablePath(table, "/merge"), req)
}

// Verify reads and checks all of a table. What it finds is in the result, not the error.
func (c *Client) Verify(ctx context.Context, table string) (Verified, error) {
	return fetch[Verified](ctx, c, post(tablePath(table, "/verify"), nil))
}

// FreezeOptions narrow a freeze down. With none set it flushes every memtable on every replica.
type FreezeOptions struct {
	Table, Replica, Partition string
}

// Freeze flushes memtables.
func (c *Client) Freeze(ctx context.Context, opts FreezeOptions) (Frozen, error) {
	return fetch[Frozen](ctx, c, post("/v1/freeze", url.Values{"table": {opts.Table}, "replica": {opts.Replica}, "partition": {opts.Partition}}))
}

// Replicas lists the live replicas.
func (c *Client) Replicas(ctx context.Context) ([]Replica, error) {
	return fetch[[]Replica](ctx, c, get("/v1/replicas", nil))
}

// Drain has a replica upload what it holds and take no more merges, and returns once it holds nothing.
func (c *Client) Drain(ctx context.Context, replica string) error {
	_, err := fetch[report.Named](ctx, c, post("/v1/replicas/"+segment(replica)+"/drain", nil))
	return err
}

// Ready returns nil if a server can reach etcd and the store.
func (c *Client) Ready(ctx context.Context) error {
	resp, err := c.send(ctx, get("/readyz", nil))
	if err != nil {
		return err
	}
	return resp.Body.Close()
}
