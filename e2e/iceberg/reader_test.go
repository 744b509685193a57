package iceberg

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/apache/iceberg-go/catalog/rest"
	iceio "github.com/apache/iceberg-go/io"
	_ "github.com/apache/iceberg-go/io/gocloud/s3"
	"github.com/apache/iceberg-go/table"
)

func (s server) catalog() *rest.Catalog {
	return must(rest.NewCatalog(s.t.Context(), "sinter", s.url+"/iceberg", rest.WithOAuthToken(token), rest.WithAdditionalProps(s.store)))
}

func (s server) fromCatalog(name string) (*table.Table, error) {
	return s.catalog().LoadTable(s.t.Context(), table.Identifier{"sinter", name})
}

// fromStore loads a table with no help from a replica, by its version hint.
func (s server) fromStore(location string) (*table.Table, error) {
	open := iceio.LoadFSFunc(s.store, location)
	hint, err := must(open(s.t.Context())).Open(location + "/metadata/version-hint.text")
	if err != nil {
		return nil, err
	}
	defer func() { _ = hint.Close() }()
	version, err := io.ReadAll(hint)
	if err != nil {
		return nil, err
	}
	return table.NewFromLocation(s.t.Context(), table.Identifier{"t"}, fmt.Sprintf("%s/metadata/v%s.metadata.json", location, version), open, nil)
}

// scan returns a line for each row, sorted.
func (s server) scan(from *table.Table, options ...table.ScanOption) []string {
	s.t.Helper()
	_, batches, err := from.Scan(options...).ToArrowRecords(s.t.Context())
	if err != nil {
		s.t.Fatal(err)
	}
	var rows []string
	for b, err := range batches {
		if err != nil {
			s.t.Fatal(err)
		}
		for row := range int(b.NumRows()) {
			var cells []string
			for _, column := range b.Columns() {
				cells = append(cells, column.ValueStr(row))
			}
			rows = append(rows, strings.Join(cells, " "))
		}
		b.Release()
	}
	slices.Sort(rows)
	return rows
}

// wantRows requires these rows both from the store and through the catalog, and returns the table.
func (s server) wantRows(name string, want ...string) *table.Table {
	s.t.Helper()
	want = slices.Sorted(slices.Values(want))
	loaded := []*table.Table{must(s.fromStore(s.location(name))), must(s.fromCatalog(name))}
	for _, from := range loaded {
		if got := s.scan(from); !slices.Equal(got, want) {
			s.t.Fatalf("%s has %d rows %.1000q, want %d: %.1000q", from.MetadataLocation(), len(got), got, len(want), want)
		}
	}
	return loaded[0]
}

// operations checks that each snapshot does to the rows what its label says, and returns the labels.
func (s server) operations(from *table.Table) (labels []string) {
	s.t.Helper()
	var before []string
	for _, snapshot := range from.Metadata().Snapshots() {
		rows, label := s.scan(from, table.WithSnapshotID(snapshot.SnapshotID)), snapshot.Summary.Operation
		within := func(some, all []string) bool {
			return len(some) < len(all) && !slices.ContainsFunc(some, func(row string) bool {
				_, found := slices.BinarySearch(all, row)
				return !found
			})
		}
		if label == table.OpReplace && !slices.Equal(rows, before) || label == table.OpAppend && !within(before, rows) ||
			label == table.OpDelete && !within(rows, before) || snapshot.Summary.Properties["total-records"] != fmt.Sprint(len(rows)) {
			s.t.Errorf("snapshot %d goes from %d rows to %d, but says %v", snapshot.SequenceNumber, len(before), len(rows), snapshot.Summary)
		}
		before, labels = rows, append(labels, string(label))
	}
	return labels
}
