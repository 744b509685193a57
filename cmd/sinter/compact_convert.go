package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"

	"golang.org/x/sync/errgroup"

	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/internal/rowformat"
	"github.com/sinter-io/sinter/internal/schema"
)

// converter turns the sources of a compact that are not plain Parquet into temporary Parquet files.
type converter struct {
	format  rowformat.Format // empty to detect it
	options rowformat.Options
	given   schema.Schema // the types of --columns
	scratch string
	threads int
	done    func() // told of each source that is ready; may be called concurrently
}

// conversion is one source on its way.
type conversion struct {
	source  object.Source
	parquet object.Source // what the merge reads; without a name if the source has no columns
	path    string        // of the temporary file
	text    bool          // its types are guesses
	columns schema.Schema // nil for plain Parquet
	blank   []bool        // for each column, whether it is null in every row
}

// convert returns Parquet files that have the rows of the sources.
func (c *converter) convert(ctx context.Context, sources []object.Source) ([]object.Source, error) {
	files := make([]*conversion, len(sources))
	for i, source := range sources {
		files[i] = &conversion{source: source, parquet: source, path: filepath.Join(c.scratch, strconv.Itoa(i))}
	}
	err := c.each(ctx, files, func(ctx context.Context, f *conversion) error {
		defer c.done()
		if isParquetFile(f.source.Name) {
			return nil
		}
		return c.write(ctx, f)
	})
	if err == nil && slices.ContainsFunc(files, func(f *conversion) bool { return f.text }) {
		err = c.agree(ctx, files)
	}
	var converted []object.Source
	for _, f := range files {
		if f.parquet.Name != "" {
			converted = append(converted, f.parquet)
		}
	}
	if err == nil && len(converted) == 0 {
		err = errors.New("the sources are empty: they have neither rows nor columns")
	}
	return converted, err
}

func (c *converter) each(ctx context.Context, files []*conversion, do func(context.Context, *conversion) error) error {
	group, ctx := errgroup.WithContext(ctx)
	// Each holds a row group in memory.
	group.SetLimit(min(c.threads, runtime.GOMAXPROCS(0), 4))
	for _, f := range files {
		group.Go(func() error {
			if err := ctx.Err(); err != nil {
				return err
			}
			return do(ctx, f)
		})
	}
	return group.Wait()
}

// sourceReader reads a source within a context.
type sourceReader struct {
	ctx    context.Context
	source object.Source
}

func (r sourceReader) ReadAt(p []byte, off int64) (int, error) {
	if err := r.ctx.Err(); err != nil {
		return 0, err
	}
	if err := r.source.ReadAt(r.ctx, p, off); err != nil {
		return 0, err
	}
	return len(p), nil
}

// write converts a source, in the columns that it has been given or else in those that it suggests.
func (c *converter) write(ctx context.Context, f *conversion) error {
	stored := io.NewSectionReader(sourceReader{ctx, f.source}, 0, f.source.Size)
	in, err := newInput(f.source.Name, bufio.NewReaderSize(stored, int(min(f.source.Size, 4<<20))), stored, c.format)
	if err != nil {
		return naming(f.source.Name, err)
	}
	defer in.close()
	if in.format == rowformat.Parquet && in.file != nil {
		return nil
	}
	if f.source.Remote { // it is read more than once
		in.file = nil
	}
	body, err := in.seekable(c.scratch)
	if err != nil {
		return naming(f.source.Name, err)
	}
	rows := rowformat.Input{Format: in.format, Name: f.source.Name, Data: body, Size: body.Size(), Options: c.options}
	f.text = in.format != rowformat.Parquet && in.format != rowformat.Arrow
	if f.columns == nil {
		if f.columns, err = c.columnsOf(ctx, rows, f.text); err != nil || f.columns == nil {
			f.parquet = object.Source{}
			return err
		}
	}
	if err := f.store(ctx, rows); err != nil {
		return err
	}
	f.parquet, err = object.FileSource(f.path)
	f.parquet.Name = f.source.Name
	return err
}

func (c *converter) columnsOf(ctx context.Context, rows rowformat.Input, text bool) (schema.Schema, error) {
	if !text || c.given == nil {
		return rows.Infer(ctx)
	}
	others, err := rows.Unknown(ctx, c.given)
	return slices.Concat(c.given, others), err
}

func (f *conversion) store(ctx context.Context, rows rowformat.Input) (err error) {
	out, err := os.Create(f.path)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, out.Close()) }()
	columns := f.columns.WithIDs()
	w := object.NewWriter(out, columns, nil, object.Snappy)
	f.blank = slices.Repeat([]bool{true}, len(columns))
	for batch, err := range rows.Batches(ctx, columns) {
		if err == nil {
			err = w.Write(batch)
		}
		if err != nil {
			w.Abandon()
			return err
		}
		leaf := 0
		for i, column := range columns {
			hasValue := !column.Nullable || slices.ContainsFunc(batch.Vectors[leaf].Def, func(def uint8) bool { return def > 0 })
			f.blank[i], leaf = f.blank[i] && !hasValue, leaf+column.Type.LeafCount()
		}
	}
	_, err = w.Close()
	return err
}

// typeChoice is the type in which every text file is to have a column.
type typeChoice struct {
	schema.Type
	from     string
	declared bool // by a file that has types of its own
}

// agree reads again the text files whose guess at a type differs from that of the sources as a whole.
func (c *converter) agree(ctx context.Context, files []*conversion) error {
	choices := map[string]typeChoice{}
	for _, f := range files {
		if f.text || f.parquet.Name == "" {
			continue
		}
		file, err := object.OpenSparse(ctx, f.parquet)
		if err != nil {
			return err
		}
		for _, column := range file.Schema() {
			// A conflict between two such files is left to the merge, which names both.
			if wider, ok := schema.Wider(choices[column.Name].Type, column.Type); ok {
				column.Type = wider
			}
			if column.Type.Kind != schema.Null {
				choices[column.Name] = typeChoice{column.Type, f.source.Name, true}
			}
		}
	}
	for _, f := range files {
		for i := 0; f.text && i < len(f.columns); i++ {
			if err := choose(choices, f.columns[i], f.source.Name, f.blank[i]); err != nil {
				return err
			}
		}
	}
	return c.each(ctx, files, func(ctx context.Context, f *conversion) error {
		changed := false
		for i := 0; f.text && i < len(f.columns); i++ {
			column := &f.columns[i]
			choice, ok := choices[column.Name]
			// The merge joins nested types field by field, which no one file's type could stand for.
			if ok && !choice.Equal(column.Type) && c.given.Index(column.Name) < 0 && (f.blank[i] || !column.Type.Nested()) {
				column.Type, changed = choice.Type, true
			}
		}
		if !changed {
			return nil
		}
		return c.write(ctx, f)
	})
}

// choose takes one text file's guess at a column into account.
func choose(choices map[string]typeChoice, guess schema.Field, file string, blank bool) error {
	old, known := choices[guess.Name]
	wider, widens := schema.Wider(old.Type, guess.Type)
	either := func(kind schema.Kind) bool { return old.Kind == kind || guess.Type.Kind == kind }
	switch {
	case blank, old.declared, old.Nested() && guess.Type.Nested():
	case !known:
		choices[guess.Name] = typeChoice{Type: guess.Type, from: file}
	case widens:
		choices[guess.Name] = typeChoice{Type: wider, from: old.from}
	case either(schema.Int64) && either(schema.Float64): // as in one file that has both 2 and 2.5
		choices[guess.Name] = typeChoice{Type: schema.Type{Kind: schema.Float64}, from: old.from}
	case either(schema.Date) && either(schema.Timestamp): // some writers leave out a time of midnight
		if old.Kind == schema.Date {
			choices[guess.Name] = typeChoice{Type: guess.Type, from: file}
		}
	default:
		return fmt.Errorf("column %q reads as %s in %s, but as %s in %s; give its type with --columns, "+
			"or pass --null for a text that stands for no value", guess.Name, old.Type, old.from, guess.Type, file)
	}
	return nil
}
