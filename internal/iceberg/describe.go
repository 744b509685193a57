package iceberg

import (
	"context"

	"golang.org/x/sync/errgroup"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/merge"
	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/parts"
)

const (
	// describedColumns is how many columns have figures in a manifest, beside those of the key and the partitions.
	describedColumns = 100
	footersAtOnce    = 8
)

// placed is an object with the partition that it is in.
type placed struct {
	*parts.Object
	partition parts.Partition
}

// describe returns the manifest's record of each object. Footers that an attempt has read are kept for the next one.
func (p *Publisher) describe(ctx context.Context, d *parts.Definition, objects []placed) ([]dataFile, error) {
	files := make([]dataFile, len(objects))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(footersAtOnce)
	for i, o := range objects {
		if files[i] = p.described[o.Key]; files[i].Path == "" {
			group.Go(func() (err error) {
				files[i], err = p.readFooter(ctx, d, o)
				return err
			})
		}
	}
	err := group.Wait()
	for i, o := range objects {
		p.described[o.Key] = files[i]
	}
	return files, err
}

func (p *Publisher) readFooter(ctx context.Context, d *parts.Definition, o placed) (dataFile, error) {
	opened, err := object.OpenSparse(ctx, p.Open(*o.Object))
	if err != nil {
		return dataFile{}, err
	}
	file := dataFile{Path: p.url(o.Key), Format: "PARQUET", Rows: o.Rows, Bytes: o.Bytes, Order: int32(orderOf(d).ID)}
	summaries, key := opened.Columns(), d.KeyFields()
	for i, f := range d.Schema {
		partitions := f.Name == d.PartitionBy.Column
		if f.Type.Nested() || i >= describedColumns && !partitions && key.Index(f.Name) < 0 {
			continue
		}
		s, stored := summaries[f.ID]
		if !stored {
			s.Nulls = o.Rows
		}
		id := int32(f.ID)
		file.Sizes, file.Values = append(file.Sizes, count{id, s.Bytes}), append(file.Values, count{id, o.Rows})
		if s.Nulls >= 0 {
			file.Nulls = append(file.Nulls, count{id, s.Nulls})
		}
		if partitions && s.Nulls != o.Rows && (d.PartitionBy.Period == "" || s.Min == nil) {
			if s, err = p.partitionBounds(ctx, d, o); err != nil {
				return dataFile{}, err
			}
		}
		least, greatest := serialize(s.Min, s.Type, f.Type), serialize(s.Max, s.Type, f.Type)
		switch {
		case least != nil && greatest != nil:
			file.Lower, file.Upper = append(file.Lower, bound{id, least}), append(file.Upper, bound{id, greatest})
			if f.Type.Order() == schema.OrderFloat { // with a NaN it would have no bounds
				file.NaNs = append(file.NaNs, count{id, 0})
			}
		case partitions && s.Min != nil:
			return dataFile{}, fault.Invalid.Errorf("partition %s has a value that Iceberg cannot hold; `sinter truncate --partition` removes it", o.partition)
		}
	}
	return file, nil
}

// partitionBounds returns exact bounds of the partition column, since the partition value is worked out from them and
// readers may take it for the column's. Those of a footer may be clipped.
func (p *Publisher) partitionBounds(ctx context.Context, d *parts.Definition, o placed) (object.ColumnSummary, error) {
	column := d.Schema.Index(d.PartitionBy.Column)
	s := object.ColumnSummary{Type: d.Schema[column].Type}
	if r := d.PartitionBy.Range(s.Type, o.partition); r.AllNull {
		return s, nil
	} else if r.HasMin {
		s.Min, s.Max = append([]byte{}, r.Min...), append([]byte{}, r.Max...)
		return s, nil
	}
	// The partition is named by a hash of its value, which every row has.
	run := merge.Run{{Source: p.Open(*o.Object), Rows: o.Rows, RawBytes: o.RawBytes}}
	for b, err := range merge.Scan(ctx, merge.Query{Schema: d.Schema, Runs: []merge.Run{run}, Columns: []int{column}, Limits: p.Limits}) {
		if err != nil {
			return s, err
		}
		if b.Rows > 0 && d.PartitionBy.Period == "" {
			s.Min = append([]byte{}, b.Vectors[0].Value(0)...)
			s.Max = s.Min
			return s, nil
		}
	}
	return s, fault.Corrupt.Errorf("%s does not tell the value of partition %s", o.Key, o.partition)
}
