package rowformat

import (
	"context"
	"slices"

	"github.com/sinter-io/sinter/internal/schema"
)

const (
	batchSize  = 4 << 20 // bytes at which a batch is handed over
	sampleRows = 64      // rows from which the size of a batch's vectors is foretold
)

// ndjsonReader reads one JSON object from each line.
type ndjsonReader struct{ in Input }

func (r ndjsonReader) read(ctx context.Context, s schema.Schema, yield func(*schema.Batch) bool) error {
	lines, d := newLines(ctx, r.in), newJSONDecoder(s)
	var read, batchStart int64
	for lines.next() {
		if err := d.row(lines.text); err != nil {
			return r.in.errorAt(lines.number, d.failedColumn(), err)
		}
		read += int64(len(lines.text)) + 1
		switch {
		case d.size >= batchSize:
			if batchStart = read; !yield(d.takeBatch()) {
				return nil
			}
			// Short lines of a wide schema can fill many batches between two reads.
			if err := ctx.Err(); err != nil {
				return err
			}
		case d.batch.Rows == sampleRows:
			samplesLeft := float64(r.in.Size-read) / float64(read-batchStart)
			reserve(d.batch, 1.1*min(samplesLeft, batchSize/float64(d.size)-1))
		}
	}
	if err := lines.err(); err != nil {
		return err
	}
	if d.batch.Rows > 0 {
		yield(d.batch)
	}
	return nil
}

// reserve makes room in a batch for a multiple of what it holds. Growing by append would copy each byte four times.
func reserve(b *schema.Batch, times float64) {
	more := func(n int) int { return int(float64(n) * max(times, 0)) }
	for i := range b.Vectors {
		v := &b.Vectors[i]
		v.Data, v.Offsets = slices.Grow(v.Data, more(len(v.Data))), slices.Grow(v.Offsets, more(len(v.Offsets)))
		v.Def, v.Rep = slices.Grow(v.Def, more(len(v.Def))), slices.Grow(v.Rep, more(len(v.Rep)))
	}
}

func (r ndjsonReader) infer(ctx context.Context) (schema.Schema, error) {
	lines, survey := newLines(ctx, r.in), jsonSurvey{in: r.in}
	for lines.next() {
		if err := survey.row(lines.text, lines.number); err != nil {
			return nil, err
		}
	}
	if err := lines.err(); err != nil {
		return nil, err
	}
	return survey.schema()
}
