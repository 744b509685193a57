package e2e

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

const parquetType = "application/vnd.apache.parquet"

// replica is a running `sinter serve`.
type replica struct {
	url    string
	cmd    *exec.Cmd
	exited chan struct{}
	log    string // the file that has its standard error
}

// serve starts a replica on a free port, and waits until it is ready. dataDir is where the flags put its disk.
func (s shell) serve(dataDir string, flags ...string) *replica {
	s.t.Helper()
	// An earlier run on this disk left its own address.
	addressFile := filepath.Join(s.path(dataDir), "address")
	_ = os.Remove(addressFile)

	log, err := os.Create(filepath.Join(s.t.TempDir(), "log"))
	if err != nil {
		s.t.Fatal(err)
	}
	defer func() { _ = log.Close() }()
	r := &replica{exited: make(chan struct{}), log: log.Name()}
	r.cmd = s.command(context.Background(), append([]string{"serve", "--listen", "127.0.0.1:0"}, flags...)...)
	r.cmd.Stderr = log
	if err := r.cmd.Start(); err != nil {
		s.t.Fatal(err)
	}
	go func() {
		_ = r.cmd.Wait()
		close(r.exited)
	}()
	s.t.Cleanup(func() {
		r.kill()
		if text, _ := os.ReadFile(r.log); s.t.Failed() {
			s.t.Logf("the log of the replica in %s ends:\n%s", dataDir, text[max(0, len(text)-6000):])
		}
	})
	eventually(s.t, func() error {
		select {
		case <-r.exited:
			s.t.Fatalf("serve ended at its start: %v", r.cmd.ProcessState)
		default:
		}
		address, err := os.ReadFile(addressFile)
		if err != nil {
			return err
		}
		r.url = strings.TrimSpace(string(address))
		_, err = request(s.t.Context(), http.MethodGet, r.url+"/readyz", nil, nil)
		return err
	})
	return r
}

// serveAlone starts a replica with the default settings, and returns a shell whose commands go to it.
func (s shell) serveAlone() (shell, *replica) {
	s.t.Helper()
	r := s.serve("sinter-data")
	return s.with("SINTER_SERVER=" + r.url), r
}

// kill is `kill -9`.
func (r *replica) kill() {
	_ = r.cmd.Process.Kill()
	<-r.exited
}

// refusal is an HTTP answer other than success.
type refusal struct {
	status      int
	contentType string
	body        string
}

func (e *refusal) Error() string { return fmt.Sprintf("HTTP %d: %s", e.status, e.body) }

func wantRefusal(t *testing.T, err error, statuses ...int) {
	t.Helper()
	refused, ok := errors.AsType[*refusal](err)
	if !ok || !slices.Contains(statuses, refused.status) || refused.contentType != "application/problem+json" {
		t.Errorf("got %#v, want a problem document with a status in %v", err, statuses)
	}
}

func request(ctx context.Context, method, url string, header http.Header, body []byte) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, method, url, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	if header != nil {
		req.Header = header
	}
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		return nil, err
	}
	defer func() { _ = resp.Body.Close() }()
	answer, err := io.ReadAll(resp.Body)
	if resp.StatusCode/100 != 2 {
		return nil, &refusal{resp.StatusCode, resp.Header.Get("Content-Type"), string(answer)}
	}
	return answer, err
}

func insertParquet(ctx context.Context, server, table, idempotencyKey string, file []byte) error {
	header := http.Header{"Content-Type": {parquetType}, "Idempotency-Key": {idempotencyKey}}
	_, err := request(ctx, http.MethodPost, server+"/v1/tables/"+table+"/rows", header, file)
	return err
}

func scanRows(ctx context.Context, server, table string) ([]event, error) {
	text, err := request(ctx, http.MethodGet, server+"/v1/tables/"+table+"/rows?format=ndjson", nil, nil)
	if err != nil {
		return nil, err
	}
	return fromNDJSON(text)
}

// part is an element of `parts --json`.
type part struct {
	Name     string `json:"name"`
	State    string `json:"state"`
	Holder   string `json:"holder"`
	MinBlock int64  `json:"min_block"`
	MaxBlock int64  `json:"max_block"`
	Level    int    `json:"level"`
	Rows     int    `json:"rows"`
	Bytes    int    `json:"bytes"`
	Objects  []struct {
		URL   string `json:"url"`
		Rows  int    `json:"rows"`
		Bytes int    `json:"bytes"`
	} `json:"objects"`
}

// stats is `stats --json`.
type stats struct {
	Rows               int            `json:"rows"`
	ActiveParts        int            `json:"active_parts"`
	InsertedBytes      int            `json:"inserted_bytes"`
	StoreWriteBytes    int            `json:"store_write_bytes"`
	StoreWriteRequests int            `json:"store_write_requests"`
	MergesByReplica    map[string]int `json:"merges_by_replica"`
}
