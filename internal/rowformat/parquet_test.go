package rowformat

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/apache/arrow-go/v18/arrow/ipc"

	"github.com/sinter-io/sinter/internal/fault"
)

func TestParquetInput(t *testing.T) {
	s := columns("id int64 not null, tags list<string>")
	file := convert(t, inputOf(NDJSON, `{"id":1,"tags":["a"]}`), s.WithIDs(), Parquet)
	if got, err := inputOf(Parquet, file).Infer(t.Context()); err != nil || !reflect.DeepEqual(got, s) {
		t.Errorf("the schema is %#v, %v; want %#v", got, err, s)
	}
	_, err := readAll(inputOf(Parquet, file[:len(file)-1]), s)
	if !errors.Is(err, fault.Invalid) || errors.Is(err, fault.Corrupt) || !strings.HasPrefix(err.Error(), "events.parquet: ") {
		t.Errorf("a cut file gives %v", err)
	}
}

// TestSamples sends other writers' files through NDJSON and Arrow.
func TestSamples(t *testing.T) {
	folder := os.Getenv("SINTER_PARQUET_SAMPLES")
	if folder == "" {
		t.Skip("SINTER_PARQUET_SAMPLES names no folder")
	}
	for _, path := range must(filepath.Glob(filepath.Join(folder, "*.parquet"))) {
		t.Run(filepath.Base(path), func(t *testing.T) {
			in := inputOf(Parquet, string(must(os.ReadFile(path))))
			s, err := in.Infer(t.Context())
			if err != nil {
				t.Fatal(err)
			}
			rows := convert(t, in, s, NDJSON)
			if convert(t, inputOf(NDJSON, rows), s, NDJSON) != rows {
				t.Error("the rows changed on their way through NDJSON")
			}
			if filepath.Base(path) == "int96_from_spark.parquet" { // reaches the year 9999
				if err := must(NewWriter(io.Discard, Arrow, s)).Write(must(readAll(in, s))[0]); !errors.Is(err, fault.Invalid) {
					t.Errorf("timestamps beyond Arrow's nanoseconds give %v", err)
				}
				return
			}
			stream, count := must(ipc.NewReader(strings.NewReader(convert(t, in, s, Arrow)))), 0
			for stream.Next() {
				count += int(stream.RecordBatch().NumRows())
			}
			if want := strings.Count(rows, "\n"); stream.Err() != nil || count != want {
				t.Errorf("Arrow has %d rows, %v; want %d", count, stream.Err(), want)
			}
		})
	}
}
