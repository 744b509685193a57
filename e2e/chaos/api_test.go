package chaos

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"time"
)

// token is the one in compose.yml.
const token = "chaos-token"

// web has a transport of its own, which ignores the proxy variables.
var web = &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 16, DisableCompression: true}}

// refusal is an HTTP answer other than success.
type refusal struct {
	status int
	body   string
}

func (e *refusal) Error() string { return fmt.Sprintf("HTTP %d: %s", e.status, e.body) }

// call makes one try. Header names and values alternate.
func call(ctx context.Context, timeout time.Duration, method, url string, body []byte, header ...string) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, method, url, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	// Otherwise net/http would repeat a request that has an idempotency key, and hide that its outcome was unknown.
	req.GetBody = nil
	req.Header.Set("Authorization", "Bearer "+token)
	for i := 0; i < len(header); i += 2 {
		req.Header.Set(header[i], header[i+1])
	}
	resp, err := web.Do(req)
	if err != nil {
		return nil, err
	}
	defer func() { _ = resp.Body.Close() }()
	answer, err := io.ReadAll(resp.Body)
	if resp.StatusCode != http.StatusOK {
		return nil, &refusal{resp.StatusCode, string(bytes.TrimSpace(answer))}
	}
	return answer, err
}

// fetch makes a request without a body, and decodes the answer.
func fetch[T any](ctx context.Context, method, url string) (result T, err error) {
	answer, err := call(ctx, longTry, method, url, nil)
	if err == nil {
		err = json.Unmarshal(answer, &result)
	}
	return result, err
}

// member is an element of /v1/replicas.
type member struct {
	Name      string `json:"name"`
	DiskShort bool   `json:"disk_short"`

	StoreUnreachable bool `json:"store_unreachable"`
}

// part is an element of a table's /parts.
type part struct {
	Name   string `json:"name"`
	State  string `json:"state"`
	Holder string `json:"holder"`
}

// stats is a table's /stats.
type stats struct {
	UploadedBytes  int64             `json:"uploaded_bytes"`
	VolatileParts  int               `json:"volatile_parts"`
	RetiredObjects int               `json:"retired_objects"`
	Problems       []json.RawMessage `json:"problems"`
}
