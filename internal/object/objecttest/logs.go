package objecttest

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"

	"github.com/sinter-io/sinter/internal/schema"
)

// LogSchema is the columns of [Logs].
var LogSchema = schema.Schema{
	{Name: "id", Type: schema.Type{Kind: schema.Int64}},
	{Name: "ts", Type: schema.Type{Kind: schema.Timestamp, Unit: schema.Micros}},
	{Name: "service", Type: schema.Type{Kind: schema.String}},
	{Name: "trace_id", Type: schema.Type{Kind: schema.String}},
	{Name: "user_id", Type: schema.Type{Kind: schema.Int64}},
	{Name: "latency_ms", Type: schema.Type{Kind: schema.Float64}, Nullable: true},
	{Name: "message", Type: schema.Type{Kind: schema.String}, Nullable: true},
}.WithIDs()

// Logs returns rows like those of an application's log, with ids from first on.
func Logs(first, rows int) *schema.Batch {
	r, b := rand.New(rand.NewPCG(uint64(first), 0)), schema.NewBatch(LogSchema)
	outcomes := []string{"was served from the cache without a call to the store", "timed out twice and then went through", "was refused"}
	word := func(n uint64) []byte { return binary.LittleEndian.AppendUint64(nil, n) }
	for i := uint64(first); i < uint64(first+rows); i++ {
		for leaf, value := range [][]byte{
			word(i), word(500*i + r.Uint64N(2_000_000)), fmt.Appendf(nil, "svc-%d", r.IntN(50)),
			fmt.Appendf(nil, "%016x%016x", r.Uint64(), r.Uint64()), word(r.Uint64N(10_000_000)),
			word(math.Float64bits(float64(r.IntN(200_000)) / 100)),
			fmt.Appendf(nil, "request for /items/%d from 10.0.%d.7 %s after %d bytes", r.IntN(1_000_000), r.IntN(256), outcomes[r.IntN(3)], r.IntN(65536)),
		} {
			if v := &b.Vectors[leaf]; v.Width == 8 && v.MaxDef > 0 && r.IntN(10) == 0 {
				v.AppendNull(0, 0)
			} else {
				v.Append(value, 0)
			}
		}
	}
	b.Rows = rows
	return b
}
