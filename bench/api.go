package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"strconv"
	"time"
)

// The one table that a benchmark writes to.
const (
	tableName = "logs"
	tablePath = "/v1/tables/" + tableName
)

// httpClient never uses a proxy from the environment. Its timeout only keeps a hung server from hanging bench.
var httpClient = &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: maxInFlight, DisableCompression: true}, Timeout: 30 * time.Minute}

// refusal is an answer other than success.
type refusal struct {
	status     int
	retryAfter time.Duration
	text       string
}

func (e *refusal) Error() string { return fmt.Sprintf("HTTP %d: %s", e.status, e.text) }

// request sends a request and hands the body of a successful answer to read, if read is not nil.
func request(ctx context.Context, method, url string, header http.Header, body []byte, read func(io.Reader) error) error {
	req, err := http.NewRequestWithContext(ctx, method, url, bytes.NewReader(body))
	if err != nil {
		return err
	}
	if header != nil {
		req.Header = header
	}
	resp, err := httpClient.Do(req)
	if err != nil {
		return err
	}
	defer func() { _ = resp.Body.Close() }()
	if resp.StatusCode/100 != 2 {
		text, _ := io.ReadAll(io.LimitReader(resp.Body, 2000))
		wait, _ := strconv.Atoi(resp.Header.Get("Retry-After"))
		return &refusal{resp.StatusCode, time.Duration(wait) * time.Second, string(bytes.TrimSpace(text))}
	}
	if read != nil {
		if err := read(resp.Body); err != nil {
			return err
		}
	}
	_, err = io.Copy(io.Discard, resp.Body)
	return err
}

// answers returns a test of whether a URL answers with success.
func answers(url string) func(context.Context) error {
	return func(ctx context.Context) error { return request(ctx, http.MethodGet, url, nil, nil, nil) }
}

func getJSON[T any](ctx context.Context, url string) (T, error) {
	var value T
	err := request(ctx, http.MethodGet, url, nil, nil, func(body io.Reader) error {
		return json.NewDecoder(body).Decode(&value)
	})
	return value, err
}

func (r *replica) create(ctx context.Context, by key, set settings) error {
	body, err := json.Marshal(struct {
		OrderBy  key      `json:"order_by"`
		Settings settings `json:"settings,omitempty"`
	}{by, set})
	if err != nil {
		return err
	}
	return request(ctx, http.MethodPut, r.url+tablePath, http.Header{"Content-Type": {"application/json"}}, body, nil)
}

func (r *replica) settle(ctx context.Context) error {
	return request(ctx, http.MethodPost, r.url+tablePath+"/settle", nil, nil, nil)
}

func (r *replica) scan(ctx context.Context, query url.Values, read func(io.Reader) error) error {
	return request(ctx, http.MethodGet, r.url+tablePath+"/rows?"+query.Encode(), nil, nil, read)
}

// scanToFile saves the rows that match a predicate, or all if it is empty, as Parquet.
func (r *replica) scanToFile(ctx context.Context, where, path string) error {
	query := url.Values{"format": {"parquet"}}
	if where != "" {
		query.Set("where", where)
	}
	return r.scan(ctx, query, func(body io.Reader) error {
		file, err := os.Create(path)
		if err != nil {
			return err
		}
		_, err = io.Copy(file, body)
		return errors.Join(err, file.Close())
	})
}

type part struct {
	Name    string `json:"name"`
	State   string `json:"state"`
	Objects []struct {
		URL   string `json:"url"`
		Rows  int64  `json:"rows"`
		Bytes int64  `json:"bytes"`
	} `json:"objects"`
}

func (r *replica) parts(ctx context.Context) ([]part, error) {
	return getJSON[[]part](ctx, r.url+tablePath+"/parts")
}

type stats struct {
	Rows               int64          `json:"rows"`
	InsertedBytes      int64          `json:"inserted_bytes"`
	StoreWriteBytes    int64          `json:"store_write_bytes"`
	StoreWriteRequests int64          `json:"store_write_requests"`
	MergesByReplica    map[string]int `json:"merges_by_replica"`
	UploadedBytes      int64          `json:"uploaded_bytes"`
	TombstoneKeys      int64          `json:"tombstone_keys"`
	Policies           map[string]struct {
		Merges int64 `json:"merges"`
	} `json:"merges_by_policy"`
}

func (r *replica) stats(ctx context.Context) (stats, error) {
	return getJSON[stats](ctx, r.url+tablePath+"/stats")
}

// insertPatience bounds the retries of one insert.
const insertPatience = 2 * time.Minute

// insert sends the batch with this number to the replica whose turn it is. While a replica is unreachable or asks
// for patience it tries the next, with the same idempotency key. It returns the one that acknowledged the batch.
func insert(ctx context.Context, replicas []*replica, batch int, file string) (by *replica, retries int, err error) {
	body, err := os.ReadFile(file)
	if err != nil {
		return nil, 0, err
	}
	header := http.Header{
		"Content-Type":    {"application/vnd.apache.parquet"},
		"Idempotency-Key": {fmt.Sprintf("batch-%d", batch)},
	}
	ctx, cancel := context.WithTimeout(ctx, insertPatience)
	defer cancel()
	for ; ; retries++ {
		by = replicas[(batch+retries)%len(replicas)]
		err := request(ctx, http.MethodPost, by.url+tablePath+"/rows", header, body, nil)
		if err == nil {
			return by, retries, nil
		}
		wait, again := time.Duration(retries)*10*time.Millisecond, true
		if refused, ok := errors.AsType[*refusal](err); ok {
			wait = max(wait, refused.retryAfter)
			again = refused.status == http.StatusTooManyRequests || refused.status == http.StatusServiceUnavailable
		}
		if !again || pause(ctx, wait) != nil {
			return nil, retries, fmt.Errorf("inserting batch %d on %s: %w", batch, by.name, err)
		}
	}
}
