package demo

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"
	"time"

	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/internal/schema"
)

const (
	batchRows = 2000
	columns   = "id int64, ts timestamp, service string, level string, trace_id string, user_id int64, latency_ms float64, message string"
)

var (
	levels    = []string{"INFO", "INFO", "INFO", "INFO", "DEBUG", "WARN", "ERROR"}
	resources = []string{"orders", "users", "carts", "payments", "search"}
	outcomes  = []string{"served from the cache", "read from the primary", "retried on another replica", "token refreshed"}
	epoch     = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC).UnixMicro()
)

// logBatch returns the nth batch of made-up application logs, as a Parquet file. It is the same every time.
func logBatch(s schema.Schema, n int) ([]byte, error) {
	random := rand.New(rand.NewPCG(1, uint64(n)))
	pick := func(from []string) string { return from[random.IntN(len(from))] }
	word := func(v uint64) []byte { return binary.LittleEndian.AppendUint64(nil, v) }

	b := schema.NewBatch(s)
	for b.Rows = 0; b.Rows < batchRows; b.Rows++ {
		id := int64(n*batchRows + b.Rows)
		for i, value := range [][]byte{
			word(uint64(id)),
			word(uint64(epoch + id*500 + random.Int64N(2_000_000))),
			fmt.Appendf(nil, "svc-%d", random.IntN(20)),
			[]byte(pick(levels)),
			fmt.Appendf(nil, "%016x%016x", random.Uint64(), random.Uint64()),
			word(random.Uint64N(10_000_000)),
			word(math.Float64bits(float64(random.IntN(200_000)) / 100)),
			fmt.Appendf(nil, "GET /api/%s/%d %s", pick(resources), random.IntN(1_000_000), pick(outcomes)),
		} {
			b.Vectors[i].Append(value, 0)
		}
	}
	var file bytes.Buffer
	w := object.NewWriter(&file, s, nil, "snappy")
	if err := w.Write(b); err != nil {
		return nil, err
	}
	_, err := w.Close()
	return file.Bytes(), err
}
