package iceberg

import (
	"encoding/json"
	"fmt"
	"strconv"

	"github.com/google/uuid"

	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/parts"
)

// Keys below a table's folder.
const (
	// Folder has all the Iceberg files. This package collects them, and no one else may.
	Folder  = "metadata"
	hintKey = Folder + "/version-hint.text"
)

// MetadataKey names the metadata file of a version.
func MetadataKey(version int64) string { return fmt.Sprintf("%s/v%d.metadata.json", Folder, version) }

// snapshotKey names a snapshot's manifest list or one of its manifests. It has the version that they are written for,
// which is what lets a sweep tell an orphan from a file whose entry is still to come.
func snapshotKey(version, snapshot int64, name string) string {
	return fmt.Sprintf("%s/%d-%d-%s.avro", Folder, version, snapshot, name)
}

func listKey(version, snapshot int64) string { return snapshotKey(version, snapshot, "list") }

type metadata struct {
	FormatVersion   int               `json:"format-version"`
	UUID            string            `json:"table-uuid"`
	Location        string            `json:"location"`
	LastSequence    int64             `json:"last-sequence-number"`
	LastUpdated     int64             `json:"last-updated-ms"`
	LastColumn      schema.FieldID    `json:"last-column-id"`
	CurrentSchema   int64             `json:"current-schema-id"`
	Schemas         []tableSchema     `json:"schemas"`
	DefaultSpec     int               `json:"default-spec-id"`
	Specs           []partitionSpec   `json:"partition-specs"`
	LastPartition   int               `json:"last-partition-id"`
	DefaultOrder    int               `json:"default-sort-order-id"`
	Orders          []sortOrder       `json:"sort-orders"`
	Properties      map[string]string `json:"properties"`
	CurrentSnapshot int64             `json:"current-snapshot-id,omitempty"`
	Refs            map[string]ref    `json:"refs"`
	Snapshots       []snapshot        `json:"snapshots"`
	SnapshotLog     []snapshotEvent   `json:"snapshot-log"`
}

type ref struct {
	Snapshot int64  `json:"snapshot-id"`
	Type     string `json:"type"`
}

type snapshotEvent struct {
	Snapshot int64 `json:"snapshot-id"`
	Time     int64 `json:"timestamp-ms"`
}

type snapshot struct {
	snapshotEvent
	Parent   int64             `json:"parent-snapshot-id,omitempty"`
	Sequence int64             `json:"sequence-number"`
	List     string            `json:"manifest-list"`
	Summary  map[string]string `json:"summary"`
	Schema   int64             `json:"schema-id"`
}

// Metadata returns the metadata file of a publication that exists. Every replica gets the same bytes for a version.
func (p *Publisher) Metadata(pub parts.Publication) ([]byte, error) {
	table, current := p.Log.Table(), pub.Schemas[len(pub.Schemas)-1]
	spec, order := specOf(current.Definition), orderOf(current.Definition)
	m := metadata{
		FormatVersion: 2, UUID: uuid.NewSHA1(uuid.NameSpaceOID, []byte(table.Folder())).String(), Location: p.Store.URL(table.Folder()),
		LastSequence: pub.Sequence, LastUpdated: pub.Time.UnixMilli(), LastColumn: current.Definition.NextField - 1, CurrentSchema: current.ID,
		Specs: []partitionSpec{spec}, LastPartition: partitionFieldID - 1 + len(spec.Fields), DefaultOrder: order.ID, Orders: []sortOrder{order},
		// The files are not another engine's to delete, and this keeps it from expiring snapshots or purging the table.
		Properties: map[string]string{"gc.enabled": "false"},
		Refs:       map[string]ref{}, Snapshots: []snapshot{}, SnapshotLog: []snapshotEvent{},
	}
	for _, s := range pub.Schemas {
		m.Schemas = append(m.Schemas, schemaOf(s))
	}
	for _, s := range pub.Snapshots {
		event := snapshotEvent{Snapshot: s.ID, Time: s.Time.UnixMilli()}
		m.CurrentSnapshot, m.Refs["main"], m.SnapshotLog = s.ID, ref{s.ID, "branch"}, append(m.SnapshotLog, event)
		m.Snapshots = append(m.Snapshots, snapshot{event, s.Parent, s.Sequence, p.url(listKey(s.Version, s.ID)), summaryOf(s), s.Schema})
	}
	return json.Marshal(m)
}

func summaryOf(s parts.IcebergSnapshot) map[string]string {
	summary := map[string]string{"operation": s.Operation, "total-delete-files": "0", "total-position-deletes": "0", "total-equality-deletes": "0"}
	count := func(f parts.Files, files, rows, bytes string) {
		summary[files], summary[rows], summary[bytes] = digits(f.Count), digits(f.Rows), digits(f.Bytes)
	}
	count(s.Total, "total-data-files", "total-records", "total-files-size")
	if s.Added.Count > 0 {
		count(s.Added, "added-data-files", "added-records", "added-files-size")
	}
	if s.Removed.Count > 0 {
		count(s.Removed, "deleted-data-files", "deleted-records", "removed-files-size")
	}
	return summary
}

func digits(n int64) string { return strconv.FormatInt(n, 10) }
