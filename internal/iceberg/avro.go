package iceberg

import (
	"bytes"
	"compress/flate"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/twmb/avro"
	"github.com/twmb/avro/ocf"

	"github.com/sinter-io/sinter/internal/fault"
)

// The statuses of a manifest entry.
const (
	existing int32 = iota
	added
	deleted
)

// entry is a record of a manifest.
type entry struct {
	Status       int32    `avro:"status"`
	Snapshot     int64    `avro:"snapshot_id"`
	Sequence     int64    `avro:"sequence_number"`
	FileSequence int64    `avro:"file_sequence_number"`
	File         dataFile `avro:"data_file"`
}

type dataFile struct {
	Content   int32          `avro:"content"`
	Path      string         `avro:"file_path"`
	Format    string         `avro:"file_format"`
	Partition map[string]any `avro:"partition"` // worked out from Lower whenever the record is written
	Rows      int64          `avro:"record_count"`
	Bytes     int64          `avro:"file_size_in_bytes"`
	Sizes     []count        `avro:"column_sizes"`
	Values    []count        `avro:"value_counts"`
	Nulls     []count        `avro:"null_value_counts"`
	NaNs      []count        `avro:"nan_value_counts"`
	Lower     []bound        `avro:"lower_bounds"`
	Upper     []bound        `avro:"upper_bounds"`
	Order     int32          `avro:"sort_order_id"`
}

type count struct {
	Field int32 `avro:"key"`
	N     int64 `avro:"value"`
}

type bound struct {
	Field int32  `avro:"key"`
	Value []byte `avro:"value"`
}

// manifest is a record of a manifest list.
type manifest struct {
	Path          string         `avro:"manifest_path"`
	Length        int64          `avro:"manifest_length"`
	Spec          int32          `avro:"partition_spec_id"`
	Content       int32          `avro:"content"`
	Sequence      int64          `avro:"sequence_number"`
	MinSequence   int64          `avro:"min_sequence_number"`
	Snapshot      int64          `avro:"added_snapshot_id"`
	AddedFiles    int32          `avro:"added_files_count"`
	ExistingFiles int32          `avro:"existing_files_count"`
	DeletedFiles  int32          `avro:"deleted_files_count"`
	AddedRows     int64          `avro:"added_rows_count"`
	ExistingRows  int64          `avro:"existing_rows_count"`
	DeletedRows   int64          `avro:"deleted_rows_count"`
	Partitions    []fieldSummary `avro:"partitions"`
}

type fieldSummary struct {
	HasNull bool    `avro:"contains_null"`
	HasNaN  bool    `avro:"contains_nan"`
	Lower   *[]byte `avro:"lower_bound"`
	Upper   *[]byte `avro:"upper_bound"`
}

// The field ids below are those that the format assigns.

func record(name string, fields ...string) string {
	return fmt.Sprintf(`{"type":"record","name":%q,"fields":[%s]}`, name, strings.Join(fields, ","))
}

func required(id int, name, avroType string) string {
	return fmt.Sprintf(`{"name":%q,"type":%s,"field-id":%d}`, name, avroType, id)
}

func optional(id int, name, avroType string) string {
	return fmt.Sprintf(`{"name":%q,"type":["null",%s],"default":null,"field-id":%d}`, name, avroType, id)
}

func byField(keyID int, valueType string) string {
	pair := record(fmt.Sprintf("k%d_v%d", keyID, keyID+1), required(keyID, "key", avroInt), required(keyID+1, "value", valueType))
	return fmt.Sprintf(`{"type":"array","logicalType":"map","items":%s}`, pair)
}

const (
	avroBool   = `"boolean"`
	avroInt    = `"int"`
	avroLong   = `"long"`
	avroString = `"string"`
	avroBytes  = `"bytes"`
)

func entrySchema(partitionFields ...string) string {
	return record("manifest_entry",
		required(0, "status", avroInt), optional(1, "snapshot_id", avroLong),
		optional(3, "sequence_number", avroLong), optional(4, "file_sequence_number", avroLong),
		required(2, "data_file", record("r2",
			required(134, "content", avroInt), required(100, "file_path", avroString), required(101, "file_format", avroString),
			required(102, "partition", record("r102", partitionFields...)),
			required(103, "record_count", avroLong), required(104, "file_size_in_bytes", avroLong),
			optional(108, "column_sizes", byField(117, avroLong)), optional(109, "value_counts", byField(119, avroLong)),
			optional(110, "null_value_counts", byField(121, avroLong)), optional(137, "nan_value_counts", byField(138, avroLong)),
			optional(125, "lower_bounds", byField(126, avroBytes)), optional(128, "upper_bounds", byField(129, avroBytes)),
			optional(140, "sort_order_id", avroInt))))
}

var listSchema = record("manifest_file",
	required(500, "manifest_path", avroString), required(501, "manifest_length", avroLong), required(502, "partition_spec_id", avroInt),
	required(517, "content", avroInt), required(515, "sequence_number", avroLong), required(516, "min_sequence_number", avroLong),
	required(503, "added_snapshot_id", avroLong),
	required(504, "added_files_count", avroInt), required(505, "existing_files_count", avroInt), required(506, "deleted_files_count", avroInt),
	required(512, "added_rows_count", avroLong), required(513, "existing_rows_count", avroLong), required(514, "deleted_rows_count", avroLong),
	optional(507, "partitions", fmt.Sprintf(`{"type":"array","element-id":508,"items":%s}`, record("r508",
		required(509, "contains_null", avroBool), optional(518, "contains_nan", avroBool),
		optional(510, "lower_bound", avroBytes), optional(511, "upper_bound", avroBytes)))))

// avroName spells a name with the characters that Avro allows, in the way that Iceberg's own libraries do.
func avroName(name string) string {
	var b strings.Builder
	for i, r := range name {
		switch digit := r >= '0' && r <= '9'; {
		case digit && i == 0:
			b.WriteString("_" + string(r))
		case digit, r == '_', r >= 'a' && r <= 'z', r >= 'A' && r <= 'Z':
			b.WriteRune(r)
		default:
			fmt.Fprintf(&b, "_x%X", r)
		}
	}
	return b.String()
}

// encode returns an Avro file. The records are encoded by one schema, and declared by another of the same layout.
func encode[T entry | manifest](records []T, plain, declared string, header map[string][]byte) ([]byte, error) {
	layout, err := avro.Parse(plain)
	if err != nil {
		return nil, err
	}
	var file bytes.Buffer
	header["format-version"] = []byte("2")
	w, err := ocf.NewWriter(&file, layout, ocf.WithSchema(declared), ocf.WithMetadata(header), ocf.WithCodec(ocf.DeflateCodec(flate.DefaultCompression)))
	if err != nil {
		return nil, err
	}
	for i := range records {
		if err := w.Encode(&records[i]); err != nil {
			return nil, err
		}
	}
	err = w.Close()
	return file.Bytes(), err
}

// read returns the records of an Avro file in the table's folder.
func read[T entry | manifest](ctx context.Context, p *Publisher, key string) (records []T, err error) {
	data, err := p.Store.Get(ctx, p.Log.Table().StoreKey(key))
	if err != nil {
		return nil, err
	}
	r, err := ocf.NewReader(bytes.NewReader(data))
	if err != nil {
		return nil, fault.Corrupt.Errorf("%s is damaged: %w", p.url(key), err)
	}
	defer func() { _ = r.Close() }() // it only frees memory
	for {
		var next T
		if err := r.Decode(&next); errors.Is(err, io.EOF) {
			return records, nil
		} else if err != nil {
			return nil, fault.Corrupt.Errorf("%s is damaged: %w", p.url(key), err)
		}
		records = append(records, next)
	}
}
