package e2e

import (
	"archive/tar"
	"bytes"
	"context"
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// capped is a replica in a container that the kernel kills if it takes more than smallMemory. It is given no flag
// about that.
type capped struct {
	b       *testing.B
	id, url string
	pid     string
}

func dockerFor(b *testing.B, stdin []byte, args ...string) string {
	b.Helper()
	cmd := exec.Command("docker", args...)
	cmd.Stdin = bytes.NewReader(stdin)
	out, err := cmd.CombinedOutput()
	if err != nil {
		b.Fatalf("docker %q: %v\n%s", args, err, out)
	}
	return strings.TrimSpace(string(out))
}

// imageOfBinary returns an image that holds only the binary, which has to be static.
func imageOfBinary(b *testing.B) string {
	var layer bytes.Buffer
	w, program := tar.NewWriter(&layer), surely(os.ReadFile(binary))
	surely(0, w.WriteHeader(&tar.Header{Name: "sinter", Mode: 0o755, Size: int64(len(program))}))
	surely(w.Write(program))
	surely(0, w.Close())
	image := dockerFor(b, layer.Bytes(), "import", "-")
	b.Cleanup(func() { dockerFor(b, nil, "rmi", image) })
	return image
}

func startCapped(b *testing.B, image string) capped {
	limit := fmt.Sprint(smallMemory)
	c := capped{b: b, id: dockerFor(b, nil, "run", "--detach", "--network", "host", "--memory", limit, "--memory-swap", limit,
		"--volume", "/data", image, "/sinter", "serve", "--listen", "127.0.0.1:0", "--data-dir", "/data")}
	b.Cleanup(func() {
		if b.Failed() {
			b.Log(dockerFor(b, nil, "inspect", "--format", "killed for its memory: {{.State.OOMKilled}}", c.id), "\n", dockerFor(b, nil, "logs", "--tail", "10", c.id))
		}
		dockerFor(b, nil, "rm", "--force", "--volumes", c.id)
	})
	for tick, deadline := time.Tick(100*time.Millisecond), time.Now().Add(patience); c.url == ""; <-tick {
		if c.url = regexp.MustCompile(`http://[0-9.:]+`).FindString(dockerFor(b, nil, "logs", c.id)); time.Now().After(deadline) {
			b.Fatal("the replica did not start")
		}
	}
	c.pid = dockerFor(b, nil, "inspect", "--format", "{{.State.Pid}}", c.id)
	return c
}

func (c capped) proc(file string) string {
	text, err := os.ReadFile("/proc/" + c.pid + "/" + file)
	if err != nil {
		c.b.Fatalf("the replica has died, or Docker runs on another kernel: %v", err)
	}
	return string(text)
}

// peak is the most megabytes that the replica has had resident so far.
func (c capped) peak() float64 {
	_, rest, _ := strings.Cut(c.proc("status"), "VmHWM:")
	return surely(strconv.ParseFloat(strings.Fields(rest)[0], 64)) * 1024 / 1e6
}

func (c capped) cpu() time.Duration {
	fields := strings.Fields(c.proc("stat"))
	return time.Duration(surely(strconv.Atoi(fields[13]))+surely(strconv.Atoi(fields[14]))) * 10 * time.Millisecond
}

func (c capped) call(method, path, body string) []byte {
	c.b.Helper()
	answer, err := request(c.b.Context(), method, c.url+path, nil, []byte(body))
	if err != nil {
		c.b.Fatalf("%s %s: %v", method, path, err)
	}
	return answer
}

// BenchmarkRefusals times the refusal of input past each limit, on one replica. It needs Docker on Linux:
//
//	CGO_ENABLED=0 go test ./e2e -run '^$' -bench 'Refusals|Overload' -benchtime 1x
func BenchmarkRefusals(b *testing.B) {
	c := startCapped(b, imageOfBinary(b))
	for _, e := range excesses() {
		b.Run(e.name, func(b *testing.B) {
			refuse, err := e.prepare(b.Context(), c.url)
			c.b = b
			cpu := c.cpu()
			for err == nil && b.Loop() {
				err = refuse()
			}
			if err != nil {
				b.Fatal(err)
			}
			b.ReportMetric(float64((c.cpu()-cpu).Milliseconds())/float64(b.N), "cpu-ms/op")
			b.ReportMetric(c.peak(), "peak-MB")
		})
	}
}

const flooded = "/v1/tables/flood"

// flood is more senders than a replica can keep up with, each of which sends one body again and again.
type flood struct {
	name          string
	senders, rows int
	table         string
	header        http.Header
	body          func() []byte
}

func floods() []flood {
	const byID, byService = `{"order_by":["id"]}`, `{"order_by":["service","id"]}`
	noise := func(size int) string {
		data := make([]byte, size/4*3)
		surely(rand.Read(data))
		return base64.StdEncoding.EncodeToString(data)
	}
	return []flood{
		{"small Parquet", 2000, 20_000, byService, typed(parquetType), func() []byte { return parquetOf(events(0, 20_000)) }},
		{"zstd JSON", 1000, 20_000, byService, typed(ndjsonType, "Content-Encoding", "zstd"), func() []byte {
			var text bytes.Buffer
			for _, e := range events(0, 20_000) {
				surely(0, json.NewEncoder(&text).Encode(e))
			}
			return packedBy(zstdWith(), text.Bytes())
		}},
		{"narrow CSV", 32, 4_000_000, byID, typed(csvType), spelt("id\n", numbered(4_000_000, "%d", "\n"))},
		{"largest rows", 64, 2, byID, typed(csvType), func() []byte {
			return spelt("id,text\n1,", noise(smallRowLimit-1<<10), "\n2,", noise(smallRowLimit-1<<10))()
		}},
		{"2000 columns", 300, 100, byID, typed(csvType), spelt("id,", numbered(1999, "c%d", ","), "\n", numbered(100, "%d"+strings.Repeat(",7", 1999), "\n"))},
	}
}

// BenchmarkOverload floods a replica for half a minute: with each kind of insert, with scans, and with both. Each
// request has to get 200, or 429 with Retry-After, and the table then has to settle with the rows that were
// acknowledged.
func BenchmarkOverload(b *testing.B) {
	image := imageOfBinary(b)
	b.Run("scans", func(b *testing.B) {
		for b.Loop() {
			c := startCapped(b, image)
			c.flood(scanners(c))
		}
	})
	for _, f := range floods() {
		b.Run(f.name, func(b *testing.B) {
			for b.Loop() {
				f.run(startCapped(b, image))
			}
		})
		b.Run(f.name+" and scans", func(b *testing.B) {
			for b.Loop() {
				c := startCapped(b, image)
				f.run(c, scanners(c))
			}
		})
	}
}

// crowd is senders that repeat one request.
type crowd struct {
	name            string
	senders         int
	next            func() *http.Request
	served, refused atomic.Int64
}

func (f flood) run(c capped, others ...*crowd) {
	b, body := c.b, f.body()
	c.call(http.MethodPut, flooded, f.table)
	f.header.Set("Expect", "100-continue")
	inserters := &crowd{name: "inserts", senders: f.senders, next: func() *http.Request {
		req := surely(http.NewRequestWithContext(b.Context(), http.MethodPost, c.url+flooded+"/rows", bytes.NewReader(body)))
		req.Header = f.header.Clone()
		return req
	}}
	c.flood(append(others, inserters)...)
	var after stats
	taken := int(inserters.served.Load())
	if err := json.Unmarshal(c.call(http.MethodPost, flooded+"/settle", ""), &after); err != nil || after.Rows != f.rows*taken {
		b.Errorf("%d inserts of %d rows left %d rows (%v)", taken, f.rows, after.Rows, err)
	}
	b.ReportMetric(c.peak(), "settled-peak-MB")
}

// scanners makes a table, and returns a crowd whose scans each merge 16 parts of it.
func scanners(c capped) *crowd {
	c.call(http.MethodPut, "/v1/tables/scanned", `{"order_by":["service","id"],"settings":{"auto_merge":"off"}}`)
	file := parquetOf(events(0, 100_000))
	for i := range 16 {
		surely(0, insertParquet(c.b.Context(), c.url, "scanned", fmt.Sprint(i), file))
	}
	return &crowd{name: "scans", senders: 100, next: func() *http.Request {
		return surely(http.NewRequestWithContext(c.b.Context(), http.MethodGet, c.url+"/v1/tables/scanned/rows?format=parquet", http.NoBody))
	}}
}

func (c capped) flood(crowds ...*crowd) {
	const half = 15 * time.Second
	b := c.b
	flooding, stop := context.WithTimeout(b.Context(), 2*half)
	defer stop()
	var running sync.WaitGroup
	defer running.Wait()
	var firstFailure sync.Once
	for _, cr := range crowds {
		client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: cr.senders, ExpectContinueTimeout: patience}, Timeout: patience}
		defer client.CloseIdleConnections()
		for range cr.senders {
			running.Go(func() {
				if err := cr.press(flooding, client); err != nil {
					firstFailure.Do(func() { b.Error(err) })
					stop()
				}
			})
		}
	}
	time.Sleep(half)
	b.ReportMetric(c.peak(), "halfway-peak-MB")
	running.Wait()
	b.ReportMetric(c.peak(), "peak-MB")
	for _, cr := range crowds {
		if cr.served.Load() == 0 {
			b.Errorf("no %s were served", cr.name)
		}
		b.ReportMetric(float64(cr.served.Load()), cr.name+"-200s")
		b.ReportMetric(float64(cr.refused.Load()), cr.name+"-429s")
	}
}

// press is one sender.
func (cr *crowd) press(flooding context.Context, client *http.Client) error {
	for flooding.Err() == nil {
		switch wait, err := sendOnce(client, cr.next()); {
		case err != nil:
			return err
		case wait == 0:
			cr.served.Add(1)
		default:
			cr.refused.Add(1)
			time.Sleep(wait)
		}
	}
	return nil
}

// sendOnce returns 0 if a request was served, and else how long the replica asked to wait.
func sendOnce(client *http.Client, req *http.Request) (time.Duration, error) {
	resp, err := client.Do(req)
	if err != nil {
		return 0, err
	}
	defer func() { _ = resp.Body.Close() }()
	if resp.StatusCode == http.StatusOK {
		_, err := io.Copy(io.Discard, resp.Body)
		return 0, err
	}
	answer, _ := io.ReadAll(resp.Body)
	if seconds, _ := strconv.Atoi(resp.Header.Get("Retry-After")); resp.StatusCode == http.StatusTooManyRequests && seconds > 0 {
		return time.Duration(seconds) * time.Second, nil
	}
	return 0, fmt.Errorf("got %s: %s", resp.Status, answer)
}
