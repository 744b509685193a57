package replica

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/sinter-io/sinter/internal/collector"
	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/parts"
)

// Create makes a table. Repeating it with the same definition changes nothing.
func (r *Replica) Create(ctx context.Context, name string, given report.Definition) (report.Created, error) {
	definition, err := parseDefinition(given)
	if err != nil {
		return report.Created{}, fault.Invalid.Wrap(err)
	}
	id, created, err := r.cluster.Create(ctx, name, definition)
	if err != nil {
		return report.Created{}, err
	}
	t, err := r.open(ctx, id)
	if err != nil {
		return report.Created{}, err
	}
	state, err := t.log.Sync(ctx)
	if err != nil {
		return report.Created{}, err
	}
	if what := difference(definition, state); what != "" {
		return report.Created{}, fault.Conflict.Errorf("table %q already exists, with %s; `sinter describe %s` shows it", name, what, name)
	}
	r.checkpoint(ctx, t)
	return report.Created{Table: r.describe(id, state), Existed: !created}, nil
}

func parseDefinition(given report.Definition) (d parts.Definition, err error) {
	if given.Unordered == (len(given.OrderBy) > 0) {
		return d, errors.New("a table needs either a key in order_by, or unordered set to keep its rows as they come")
	}
	if !given.Unordered {
		if d.Key, err = schema.ParseKey(strings.Join(given.OrderBy, ",")); err != nil {
			return d, err
		}
	}
	if given.Columns != "" {
		if d.Schema, err = schema.ParseColumns(given.Columns); err != nil {
			return d, err
		}
	}
	d.Settings, d.Upsert = given.Settings, given.Upsert
	d.PartitionBy, err = parts.ParsePartitioning(given.PartitionBy)
	return d, err
}

// difference says how a table differs from a definition, or returns "".
func difference(want parts.Definition, state *parts.State) string {
	have := state.Definition()
	settings, _ := parts.ParseSettings(want.Settings) // the catalog has checked them
	switch {
	case !slices.Equal(want.Key, have.Key):
		return "another key"
	case want.Upsert != have.Upsert:
		return fmt.Sprintf("upsert set to %t", have.Upsert)
	case want.PartitionBy != have.PartitionBy:
		return "other partitions"
	case want.Schema != nil && !want.Schema.Equal(have.Schema):
		return "other columns"
	case settings != state.Settings():
		return "other settings"
	}
	return ""
}

// current returns a table, and a state that has every write acknowledged so far.
func (r *Replica) current(ctx context.Context, name string) (*table, *parts.State, error) {
	t, err := r.table(ctx, name)
	if err != nil {
		return nil, nil, err
	}
	state, err := t.log.Sync(ctx)
	return t, state, err
}

// Describe returns a table's definition and size.
func (r *Replica) Describe(ctx context.Context, name string) (report.Table, error) {
	t, state, err := r.current(ctx, name)
	if err != nil {
		return report.Table{}, err
	}
	return r.describe(t.Table, state), nil
}

func (r *Replica) describe(id parts.Table, state *parts.State) report.Table {
	definition, stats := state.Definition(), summarize(state, parts.Writes{})
	table := report.Table{
		ID: string(id.ID), Name: id.Name, Created: state.Created(), Upsert: definition.Upsert, PartitionBy: definition.PartitionBy.String(),
		OrderBy: []string{}, Columns: []report.Column{}, Settings: state.Settings().Text(),
		Rows: stats.Rows, Bytes: stats.Bytes, ActiveParts: stats.ActiveParts, URL: r.store.URL(id.Folder()),
	}
	for _, c := range definition.Key {
		table.OrderBy = append(table.OrderBy, c.String())
	}
	for _, f := range definition.Schema {
		table.Columns = append(table.Columns, report.Column{ID: int(f.ID), Name: f.Name, Type: f.Type.String(), Nullable: f.Nullable})
	}
	return table
}

// Tables describes every table, by name.
func (r *Replica) Tables(ctx context.Context) ([]report.Table, error) {
	ids, err := r.cluster.Tables(ctx)
	if err != nil {
		return nil, err
	}
	tables := make([]report.Table, 0, len(ids))
	for _, id := range ids {
		table, err := r.Describe(ctx, id.Name)
		if errors.Is(err, fault.NotFound) { // dropped just now
			continue
		} else if err != nil {
			return nil, err
		}
		tables = append(tables, table)
	}
	return tables, nil
}

// Drop removes a table and deletes its objects. Given a table's id it drops only that one, and succeeds if it is gone,
// which makes it safe to repeat.
func (r *Replica) Drop(ctx context.Context, name string, only parts.TableID) error {
	id, err := r.cluster.Lookup(ctx, name)
	if only != "" && (errors.Is(err, fault.NotFound) || err == nil && id.ID != only) {
		return nil
	} else if err != nil {
		return err
	}
	if err := r.cluster.Drop(ctx, id); err != nil {
		return err
	}
	if err = errors.Join(r.cluster.MarkDropped(ctx, id), r.syncTables(ctx)); err == nil {
		err = collector.Purge(ctx, r.store, id)
	}
	if err != nil { // the table is gone all the same
		r.logger.WarnContext(ctx, "the objects of a dropped table will be deleted later", "table", name, "error", err)
	}
	return nil
}
