package replica

import (
	"fmt"
	"testing"
	"time"

	"github.com/sinter-io/sinter/internal/report"
)

func TestTheNewestTablesShareALabel(t *testing.T) {
	var readings []*reading
	for i := labelledTables + 2; i >= 0; i-- {
		readings = append(readings, &reading{
			table: fmt.Sprint("t", i), created: time.Unix(int64(i), 0), lag: float64(i), Stats: report.Stats{Rows: 5, InsertedBytes: 7},
		})
	}
	readings[len(readings)-1].lag = unknown
	values, labels := tally(readings), map[string]bool{}
	for s := range values {
		labels[s.table] = true
	}
	if len(labels) != labelledTables+1 {
		t.Errorf("there are %d table labels", len(labels))
	}
	for s, want := range map[series]float64{
		{name: "sinter.rows", table: "t0"}:                  5,
		{name: "sinter.rows", table: otherTables}:           15,
		{name: "sinter.log.lag", table: otherTables}:        labelledTables + 2,
		{name: "sinter.log.lag", table: "t0"}:               unknown,
		{name: "sinter.table.inserted", table: "t0"}:        7,
		{name: "sinter.table.inserted", table: otherTables}: unknown,
	} {
		if got, ok := values[s]; ok != (want != unknown) || ok && got != want {
			t.Errorf("%v is %v (present: %t), want %v", s, got, ok, want)
		}
	}
}
