package e2e

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/parquet-go/parquet-go"
)

// eventKey is the key of the tables in these tests. Batches interleave under it, and no two rows share one.
const eventKey = "service,id"

type event struct {
	ID      int64    `parquet:"id" json:"id"`
	Service string   `parquet:"service,dict" json:"service"`
	Status  int32    `parquet:"status" json:"status"`
	Latency *float64 `parquet:"latency,optional" json:"latency"`
	Message string   `parquet:"message" json:"message"`
}

// eventWithID gives the same row for an id every time, so that any row can be checked alone.
func eventWithID(id int64) event {
	random := rand.New(rand.NewPCG(uint64(id), 1))
	e := event{
		ID:      id,
		Service: fmt.Sprintf("svc-%d", random.IntN(20)),
		Status:  []int32{200, 200, 404, 500}[random.IntN(4)],
		Message: fmt.Sprintf("trace %016x%016x, \"é\"", random.Uint64(), random.Uint64()),
	}
	if random.IntN(10) > 0 {
		e.Latency = new(float64(random.IntN(100_000)) / 100)
	}
	return e
}

// events returns n rows from the id first on.
func events(first, n int) []event {
	rows := make([]event, n)
	for i := range rows {
		rows[i] = eventWithID(int64(first + i))
	}
	return rows
}

func (e event) equal(o event) bool {
	if (e.Latency == nil) != (o.Latency == nil) || e.Latency != nil && *e.Latency != *o.Latency {
		return false
	}
	e.Latency, o.Latency = nil, nil
	return e == o
}

func compareKeys(a, b event) int {
	return cmp.Or(cmp.Compare(a.Service, b.Service), cmp.Compare(a.ID, b.ID))
}

func sorted(rows []event) []event { return slices.SortedFunc(slices.Values(rows), compareKeys) }

func toParquet(t *testing.T, rows []event) []byte {
	t.Helper()
	var file bytes.Buffer
	if err := parquet.Write(&file, rows, parquet.Compression(&parquet.Snappy)); err != nil {
		t.Fatal(err)
	}
	return file.Bytes()
}

func fromParquet(t *testing.T, file []byte) []event {
	t.Helper()
	rows, err := parquet.Read[event](bytes.NewReader(file), int64(len(file)))
	if err != nil {
		t.Fatal(err)
	}
	return rows
}

func toNDJSON(t *testing.T, rows []event) string {
	t.Helper()
	var text bytes.Buffer
	for _, row := range rows {
		if err := json.NewEncoder(&text).Encode(row); err != nil {
			t.Fatal(err)
		}
	}
	return text.String()
}

func fromNDJSON(text []byte) ([]event, error) {
	var rows []event
	for line := range bytes.Lines(text) {
		var row event
		if err := json.Unmarshal(line, &row); err != nil {
			return nil, fmt.Errorf("%w in %.200q", err, line)
		}
		rows = append(rows, row)
	}
	return rows, nil
}

// scan returns the rows that `sinter scan` prints.
func (s shell) scan(table string, flags ...string) []event {
	s.t.Helper()
	rows, err := fromNDJSON([]byte(s.run(append([]string{"scan", table, "--format", "ndjson"}, flags...)...)))
	if err != nil {
		s.t.Fatal(err)
	}
	return rows
}

// sameRows requires the same rows in the same order.
func sameRows(t *testing.T, got, want []event) {
	t.Helper()
	if len(got) != len(want) {
		t.Fatalf("got %d rows, want %d", len(got), len(want))
	}
	for i := range got {
		if !got[i].equal(want[i]) {
			t.Fatalf("row %d is\n%swant\n%s", i, toNDJSON(t, got[i:i+1]), toNDJSON(t, want[i:i+1]))
		}
	}
}

// checkScan reports why rows are not a right answer to a scan that began after the first batches were acknowledged.
// Later batches may be there too, but only whole.
func checkScan(rows []event, acknowledged, batchRows int) error {
	counts := map[int]int{}
	for batch := range acknowledged {
		counts[batch] = 0
	}
	for i, row := range rows {
		if !row.equal(eventWithID(row.ID)) {
			return fmt.Errorf("the row with id %d was changed", row.ID)
		}
		if i > 0 && compareKeys(rows[i-1], row) >= 0 {
			return fmt.Errorf("the row with id %d is out of order or there twice", row.ID)
		}
		counts[int(row.ID)/batchRows]++
	}
	var faults []error
	for batch, n := range counts {
		if n != batchRows {
			faults = append(faults, fmt.Errorf("batch %d has %d of its %d rows", batch, n, batchRows))
		}
	}
	return errors.Join(faults...)
}

func TestCheckScanFindsEachPlantedFault(t *testing.T) {
	if err := checkScan(sorted(events(0, 30)), 2, 10); err != nil {
		t.Errorf("a right answer was refused: %v", err)
	}
	changed := sorted(events(0, 20))
	changed[3].Status++
	for fault, rows := range map[string][]event{
		"a missing row":     sorted(events(1, 19)),
		"a missing batch":   sorted(events(0, 10)),
		"half a batch":      sorted(events(0, 25)),
		"a row for another": sorted(append(events(0, 19), eventWithID(18))),
		"the wrong order":   events(0, 20),
		"a changed value":   changed,
	} {
		if checkScan(rows, 2, 10) == nil {
			t.Errorf("%s went unnoticed", fault)
		}
	}
}
