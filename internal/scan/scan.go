// Package scan reads a table at one position, through the volatile view.
package scan

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/merge"
	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/internal/predicate"
	"github.com/sinter-io/sinter/internal/revise"
	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/parts"
)

// NoLimit is the limit of a query that wants every row.
const NoLimit = -1

// Query says which rows and columns to read.
type Query struct {
	Where   string   // a SQL predicate; empty for all rows
	Columns []string // empty for all
	Limit   int64
	At      string // a position or a time; empty for now
}

// Reader finds the bytes of parts. The materializer is one.
type Reader interface {
	// Read calls use with objects that hold the parts' rows, and again with others if a copy fails under it.
	Read(ctx context.Context, view parts.View, list []*parts.Part, use func([]revise.Object) error) error
	// Stored returns a reader for an object in the store.
	Stored(parts.Object) object.Source
}

// Scan is a query that has been checked against a table.
type Scan struct {
	// Schema is that of the result. It is empty for a table that has no columns yet.
	Schema schema.Schema

	view    parts.View
	columns []int
	filter  merge.Filter
	limits  merge.Limits
	limit   int64
}

// Prepare checks a query. The view's state must stay pinned until the scan has run.
func Prepare(view parts.View, q Query, limits merge.Limits) (*Scan, error) {
	definition := view.Definition()
	s := &Scan{Schema: definition.Schema, view: view, limit: q.Limit, limits: limits}
	if definition.Schema == nil {
		return s, nil
	}
	if len(q.Columns) > 0 {
		s.Schema = nil
	}
	for _, name := range q.Columns {
		i, err := findColumn(definition.Schema, name)
		if err != nil {
			return nil, err
		}
		if slices.Contains(s.columns, i) {
			return nil, fault.Invalid.Errorf("column %q is asked for twice", name)
		}
		s.columns, s.Schema = append(s.columns, i), append(s.Schema, definition.Schema[i])
	}
	if strings.TrimSpace(q.Where) != "" {
		filter, err := predicate.Parse(q.Where, definition.Schema)
		if err != nil {
			return nil, err
		}
		s.filter = filter
	}
	return s, nil
}

// findColumn matches a name exactly, or else without regard to case if that leaves no doubt.
func findColumn(s schema.Schema, name string) (int, error) {
	if i := s.Index(name); i >= 0 {
		return i, nil
	}
	alike := func(f schema.Field) bool { return strings.EqualFold(f.Name, name) }
	if i := slices.IndexFunc(s, alike); i >= 0 && !slices.ContainsFunc(s[i+1:], alike) {
		return i, nil
	}
	return 0, fault.Invalid.Errorf("there is no column %.80q; the columns are %s", name, s.Names())
}

var errEnough = errors.New("the limit has been reached")

// Run passes the rows to emit: partition by partition, and in key order within each. A batch is only valid during
// the call. It returns how many rows there were.
func (s *Scan) Run(ctx context.Context, reader Reader, emit func(*schema.Batch) error) (int64, error) {
	out := &output{emit: emit, limit: s.limit}
	for _, set := range s.partitions() {
		if out.sent == s.limit {
			break
		}
		before := out.sent
		partition := revise.Partition{
			State: s.view.State, Name: set.Partition, Definition: s.view.Definition(), Through: s.view.LastChange(),
			Open: reader.Stored, Limits: s.limits,
		}
		err := reader.Read(ctx, s.view, set.Active(), func(objects []revise.Object) error {
			// On a second call the same rows come in the same order, so those already sent are skipped.
			out.skip = out.sent - before
			for batch, err := range partition.Scan(ctx, objects, s.columns, s.filter) {
				if err == nil {
					err = out.send(batch)
				}
				if err != nil {
					return err
				}
			}
			return nil
		})
		if err != nil && !errors.Is(err, errEnough) {
			return out.sent, err
		}
	}
	return out.sent, nil
}

// partitions lists those that may have matching rows, in the order of their values.
func (s *Scan) partitions() []*parts.Set {
	definition := s.view.Definition()
	sets := slices.Collect(s.view.Sets())
	column := definition.Schema.Index(definition.PartitionBy.Column)
	if column < 0 {
		return sets
	}
	t := definition.Schema[column].Type
	known := make(map[*parts.Set]schema.Range, len(sets))
	ranges := make([]schema.Range, len(definition.Schema))
	sets = slices.DeleteFunc(sets, func(set *parts.Set) bool {
		known[set] = definition.PartitionBy.Range(t, set.Partition)
		ranges[column] = known[set]
		return s.filter != nil && !s.filter.MayMatch(ranges)
	})
	slices.SortStableFunc(sets, func(a, b *parts.Set) int {
		switch x, y := known[a], known[b]; {
		case x.HasMin && y.HasMin:
			return t.Compare(x.Min, y.Min)
		case x.HasMin:
			return -1
		case y.HasMin:
			return 1
		}
		return 0
	})
	return sets
}

// output cuts a stream of batches to the rows that are wanted.
type output struct {
	emit        func(*schema.Batch) error
	skip        int64
	sent, limit int64
}

func (o *output) send(batch *schema.Batch) error {
	from := min(o.skip, int64(batch.Rows))
	o.skip -= from
	count := int64(batch.Rows) - from
	if o.limit != NoLimit {
		count = min(count, o.limit-o.sent)
	}
	if count == 0 {
		return nil
	}
	if count < int64(batch.Rows) {
		cut := schema.NewBatch(batch.Schema)
		cut.AppendRows(batch, schema.Span{From: int(from), To: int(from + count)})
		batch = cut
	}
	if err := o.emit(batch); err != nil {
		return err
	}
	if o.sent += count; o.sent == o.limit {
		return errEnough
	}
	return nil
}
