package rowformat

import (
	"context"

	"github.com/sinter-io/sinter/internal/schema"
)

// ndjsonReader reads JSON objects: one on each line, one after another, or in arrays.
type ndjsonReader struct{ in Input }

func (r ndjsonReader) read(ctx context.Context, s schema.Schema, yield func(*schema.Batch) bool) error {
	records, d := jsonRecords{window: r.in.window(ctx)}, newJSONDecoder(s)
	d.options, d.ignoreUnknown, d.room = r.in.Options, r.in.IgnoreUnknown, r.in.Room
	return d.fill(ctx, records.window, func() (bool, error) {
		if more, err := records.next(); !more {
			return false, err
		}
		if err := d.row(records.text); err != nil {
			return false, records.errorAt(d.at, d.failedColumn(), err)
		}
		return true, nil
	}, yield)
}

func (r ndjsonReader) infer(ctx context.Context, known schema.Schema) (schema.Schema, error) {
	records, survey := jsonRecords{window: r.in.window(ctx)}, jsonSurvey{in: r.in, known: placesByName(known)}
	for {
		switch more, err := records.next(); {
		case err != nil:
			return nil, err
		case !more:
			return survey.schema()
		}
		if err := survey.row(records.text, records.first); err != nil {
			return nil, records.errorAt(survey.at, survey.failedColumn(), err)
		}
	}
}
