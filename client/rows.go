package client

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
)

// The media types that an insert can have.
const (
	Parquet = "application/vnd.apache.parquet"
	NDJSON  = "application/x-ndjson" // also a JSON array of objects
	CSV     = "text/csv"
	TSV     = "text/tab-separated-values"
	Arrow   = "application/vnd.apache.arrow.stream"
)

// InsertOptions describe the body of an insert.
type InsertOptions struct {
	ContentType     string // [Parquet], [NDJSON], [CSV], [TSV] or [Arrow]
	ContentEncoding string // "gzip", "zstd" or empty
	// IdempotencyKey makes repeats of the call apply once, also from other processes. By default it is random, which
	// covers the client's own retries.
	IdempotencyKey string
	// Options say how to read text, under the names of the flags of `sinter insert`: "null", "date-order" and so on.
	Options url.Values
}

// Insert adds all the rows of a body to a table, or none, and returns once they are durable.
func (c *Client) Insert(ctx context.Context, table string, body io.ReaderAt, size int64, opts InsertOptions) (Inserted, error) {
	return c.sendRows(ctx, tablePath(table, "/rows"), body, size, opts)
}

// DeleteKeys deletes every row that has one of the keys in a body, which holds at least the key's columns. The result
// counts the keys, and not the rows.
func (c *Client) DeleteKeys(ctx context.Context, table string, body io.ReaderAt, size int64, opts InsertOptions) (Inserted, error) {
	return c.sendRows(ctx, tablePath(table, "/delete-keys"), body, size, opts)
}

func (c *Client) sendRows(ctx context.Context, path string, body io.ReaderAt, size int64, opts InsertOptions) (Inserted, error) {
	r := post(path, opts.Options)
	r.body = io.NewSectionReader(body, 0, size)
	r.header = http.Header{"Content-Type": {opts.ContentType}, "Idempotency-Key": {cmp.Or(opts.IdempotencyKey, rand.Text())}}
	if opts.ContentEncoding != "" {
		r.header.Set("Content-Encoding", opts.ContentEncoding)
	}
	if size > expectAbove {
		r.header.Set("Expect", "100-continue")
	}
	return fetch[Inserted](ctx, c, r)
}

// expectAbove is the size of body from which the server is asked first, so that a refusal is not lost in a reset.
const expectAbove = 256 << 10

// ScanOptions say which rows and columns to read.
type ScanOptions struct {
	Where   string   // a SQL predicate
	Columns []string // all if empty
	Limit   *int64   // all rows if nil
	At      string   // a log position or a time within the table's retention; empty for now
	Format  string   // "ndjson" if empty; or "csv", "csv-exact", "table", "parquet" or "arrow"
}

// Scan returns a table's rows, in key order within each partition. The caller closes the reader. If the scan breaks
// off, the reader ends with an error and never with [io.EOF].
func (c *Client) Scan(ctx context.Context, table string, opts ScanOptions) (io.ReadCloser, error) {
	names := make([]string, len(opts.Columns))
	for i, name := range opts.Columns {
		names[i] = `"` + strings.ReplaceAll(name, `"`, `""`) + `"`
	}
	query := url.Values{"where": {opts.Where}, "columns": {strings.Join(names, ",")}, "format": {opts.Format}}
	if opts.At != "" {
		query.Set("at", opts.At)
	}
	if opts.Limit != nil {
		query.Set("limit", strconv.FormatInt(*opts.Limit, 10))
	}
	resp, err := c.send(ctx, get(tablePath(table, "/rows"), query))
	if err != nil {
		return nil, err
	}
	return scanBody{resp.Body, resp.Request.URL.Host}, nil
}

type scanBody struct {
	io.ReadCloser
	host string
}

func (b scanBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = fmt.Errorf("the scan broke off, so the rows are incomplete: %w; the log of the replica at %s has the cause", err, b.host)
	}
	return n, err
}
