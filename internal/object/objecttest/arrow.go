package objecttest

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/big"
	"slices"

	"github.com/apache/arrow-go/v18/parquet"
	"github.com/apache/arrow-go/v18/parquet/file"

	"github.com/sinter-io/sinter/internal/schema"
)

// ReadWithArrow decodes a file with arrow-go. The schema says only how to lay the values out.
func ReadWithArrow(data []byte, s schema.Schema) (*schema.Batch, error) {
	f, err := file.NewParquetReader(bytes.NewReader(data))
	if err != nil {
		return nil, err
	}
	b := schema.NewBatch(s)
	for g := range f.NumRowGroups() {
		b.Rows += int(f.RowGroup(g).NumRows())
		for i, leaf := range s.Leaves() {
			column, err := f.RowGroup(g).Column(i)
			if err != nil {
				return nil, err
			}
			if d := column.Descriptor(); d.MaxDefinitionLevel() != int16(leaf.MaxDef) || d.MaxRepetitionLevel() != int16(leaf.MaxRep) {
				return nil, fmt.Errorf("%v has other levels", leaf.Path)
			}
			if err := readColumn(&b.Vectors[i], leaf.Type, column); err != nil {
				return nil, fmt.Errorf("%v: %w", leaf.Path, err)
			}
		}
	}
	return b, f.Close()
}

func readColumn(v *schema.Vector, t schema.Type, column file.ColumnChunkReader) error {
	binaryValue := func(p []byte) []byte {
		if t.Kind != schema.Decimal {
			return p
		}
		n := new(big.Int).SetBytes(p)
		if len(p) > 0 && p[0] >= 0x80 {
			n.Sub(n, new(big.Int).Lsh(big.NewInt(1), uint(8*len(p))))
		}
		out := n.Mod(n, new(big.Int).Lsh(big.NewInt(1), uint(8*t.Width()))).FillBytes(make([]byte, t.Width()))
		if t.Precision <= 18 {
			slices.Reverse(out)
		}
		return out
	}
	switch c := column.(type) {
	case *file.BooleanColumnChunkReader:
		return readValues(v, c, c.ReadBatch, littleEndian)
	case *file.Int32ColumnChunkReader:
		return readValues(v, c, c.ReadBatch, littleEndian)
	case *file.Int64ColumnChunkReader:
		return readValues(v, c, c.ReadBatch, func(n int64) []byte { return littleEndian(n)[:v.Width] })
	case *file.Int96ColumnChunkReader:
		return readValues(v, c, c.ReadBatch, littleEndian)
	case *file.Float32ColumnChunkReader:
		return readValues(v, c, c.ReadBatch, littleEndian)
	case *file.Float64ColumnChunkReader:
		return readValues(v, c, c.ReadBatch, littleEndian)
	case *file.ByteArrayColumnChunkReader:
		return readValues(v, c, c.ReadBatch, func(p parquet.ByteArray) []byte { return binaryValue(p) })
	case *file.FixedLenByteArrayColumnChunkReader:
		return readValues(v, c, c.ReadBatch, func(p parquet.FixedLenByteArray) []byte { return binaryValue(p) })
	default:
		return fmt.Errorf("unknown reader %T", column)
	}
}

func littleEndian[T any](value T) []byte {
	p, _ := binary.Append(nil, binary.LittleEndian, value) // fails only for a type without a fixed size
	return p
}

func readValues[T any](v *schema.Vector, c file.ColumnChunkReader, read func(int64, []T, []int16, []int16) (int64, int, error), layout func(T) []byte) error {
	const step = 512
	values, def, rep := make([]T, step), make([]int16, step), make([]int16, step)
	for c.HasNext() {
		slots, _, err := read(step, values, def, rep)
		if err != nil {
			return err
		}
		next := 0
		for i := range slots {
			if uint8(def[i]) < v.MaxDef {
				v.AppendNull(uint8(def[i]), uint8(rep[i]))
			} else {
				v.Append(layout(values[next]), uint8(rep[i]))
				next++
			}
		}
	}
	return c.Err()
}

// WriteWithArrow writes each batch as a row group with arrow-go. The Parquet schema is that of the file model, and
// options gives the properties for a leaf.
func WriteWithArrow(model []byte, groups []*schema.Batch, options func(path string, physical parquet.Type) []parquet.WriterProperty) ([]byte, error) {
	f, err := file.NewParquetReader(bytes.NewReader(model))
	if err != nil {
		return nil, err
	}
	layout := f.MetaData().Schema
	var properties []parquet.WriterProperty
	for i := range layout.NumColumns() {
		properties = append(properties, options(layout.Column(i).Path(), layout.Column(i).PhysicalType())...)
	}
	var out bytes.Buffer
	w := file.NewParquetWriter(&out, layout.Root(), file.WithWriterProps(parquet.NewWriterProperties(properties...)))
	for _, b := range groups {
		group, err := w.AppendRowGroupChecked()
		if err != nil {
			return nil, err
		}
		for i := range b.Vectors {
			column, err := group.NextColumn()
			if err != nil {
				return nil, err
			}
			if err := writeColumn(&b.Vectors[i], column); err != nil {
				return nil, err
			}
		}
		if err := group.Close(); err != nil {
			return nil, err
		}
	}
	err = w.Close()
	return out.Bytes(), err
}

func writeColumn(v *schema.Vector, column file.ColumnChunkWriter) error {
	switch c := column.(type) {
	case *file.BooleanColumnChunkWriter:
		return writeValues(v, c.WriteBatch, fromLittleEndian)
	case *file.Int32ColumnChunkWriter:
		return writeValues(v, c.WriteBatch, fromLittleEndian)
	case *file.Int64ColumnChunkWriter:
		return writeValues(v, c.WriteBatch, fromLittleEndian)
	case *file.Int96ColumnChunkWriter:
		return writeValues(v, c.WriteBatch, fromLittleEndian)
	case *file.Float32ColumnChunkWriter:
		return writeValues(v, c.WriteBatch, fromLittleEndian)
	case *file.Float64ColumnChunkWriter:
		return writeValues(v, c.WriteBatch, fromLittleEndian)
	case *file.ByteArrayColumnChunkWriter:
		return writeValues(v, c.WriteBatch, func(p []byte) parquet.ByteArray { return p })
	case *file.FixedLenByteArrayColumnChunkWriter:
		return writeValues(v, c.WriteBatch, func(p []byte) parquet.FixedLenByteArray { return p })
	default:
		return fmt.Errorf("unknown writer %T", column)
	}
}

func fromLittleEndian[T any](p []byte) (value T) {
	_, _ = binary.Decode(p, binary.LittleEndian, &value) // p has the width of T
	return value
}

func writeValues[T any](v *schema.Vector, write func([]T, []int16, []int16) (int64, error), value func([]byte) T) error {
	widen := func(levels []uint8) (wide []int16) {
		for _, level := range levels {
			wide = append(wide, int16(level))
		}
		return wide
	}
	values := make([]T, 0, v.Len())
	for slot := range v.Len() {
		if !v.IsNull(slot) {
			values = append(values, value(v.Value(slot)))
		}
	}
	_, err := write(values, widen(v.Def), widen(v.Rep))
	return err
}
