package replica

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/ingest"
	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/internal/scan"
	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/parts"
)

// maxPendingChanges bounds what every read has to go through.
const maxPendingChanges = 1000

// Write names the table of a change, and its idempotency key if it has one.
type Write struct {
	Table, Key string
}

// commit appends a change once for its key. check may refuse it, on a current state.
func (r *Replica) commit(ctx context.Context, w Write, entry parts.Entry, check func(*table, *parts.State) error) (report.Changed, error) {
	t, state, err := r.current(ctx, w.Table)
	if err != nil {
		return report.Changed{}, err
	}
	body, err := json.Marshal(entry)
	if err != nil {
		return report.Changed{}, err
	}
	receipt, err := ingest.NewReceipt(w.Key, "change", bytes.NewReader(body))
	if err != nil {
		return report.Changed{}, err
	}
	if _, repeated := state.Receipt(receipt.Token); !repeated {
		if w.Key != "" {
			entry.Receipts = []parts.Receipt{receipt}
		}
		if check != nil {
			err = check(t, state)
		}
		if err == nil {
			if state, err = t.append(ctx, entry); err == nil {
				return report.Changed{Position: uint64(state.Position())}, nil
			}
		}
	}
	// A try that was in doubt may have landed meanwhile, and be the very reason for a refusal.
	if first, repeated := t.log.State().Receipt(receipt.Token); repeated {
		return report.Changed{Position: uint64(first.Position), Duplicate: true}, ingest.SameWrite(w.Key, receipt, first)
	}
	return report.Changed{}, err
}

// append waits for the log only so long, after which a client had better try another replica.
func (t *table) append(ctx context.Context, entry parts.Entry) (*parts.State, error) {
	ctx, cancel := context.WithTimeout(ctx, appendTimeout)
	defer cancel()
	return t.log.Append(ctx, entry)
}

func roomForChange(state *parts.State) error {
	if n := len(state.Changes()); n >= maxPendingChanges {
		return fault.Busy.Errorf("the table has %d deletes and updates that are not yet written out, which is the limit; "+
			"wait, or run `sinter merge`", n)
	}
	return nil
}

// DeleteWhere deletes the rows that match a predicate. Reads reflect that at once, and the parts catch up later.
func (r *Replica) DeleteWhere(ctx context.Context, w Write, req report.DeleteRequest) (report.Changed, error) {
	return r.mutate(ctx, w, &parts.Mutation{Where: req.Where})
}

// Update is like [Replica.DeleteWhere], but sets columns.
func (r *Replica) Update(ctx context.Context, w Write, req report.UpdateRequest) (report.Changed, error) {
	if len(req.Set) == 0 {
		return report.Changed{}, fault.Invalid.Errorf("an update needs something to set, such as status = 200")
	}
	return r.mutate(ctx, w, &parts.Mutation{Where: req.Where, Set: req.Set})
}

func (r *Replica) mutate(ctx context.Context, w Write, m *parts.Mutation) (report.Changed, error) {
	if strings.TrimSpace(m.Where) == "" {
		return report.Changed{}, fault.Invalid.Errorf("a predicate is needed; to change every row, give true")
	}
	return r.commit(ctx, w, parts.Entry{Mutate: m}, func(t *table, state *parts.State) error {
		if err := roomForChange(state); err != nil {
			return err
		}
		return r.rehearse(ctx, t, m)
	})
}

// rehearse runs an update on the rows that are there, without keeping the result, and fails if it fails on any.
func (r *Replica) rehearse(ctx context.Context, t *table, m *parts.Mutation) error {
	state, release := t.log.Pin()
	defer release()
	program, err := m.Compile(state.Definition())
	if err != nil || program.Update == nil || len(program.Update.Columns()) == 0 {
		return err
	}
	all, query := state.Definition().Schema, scan.Query{Where: m.Where, Limit: scan.NoLimit}
	for _, column := range program.Columns() {
		query.Columns = append(query.Columns, all[column].Name)
	}
	s, err := scan.Prepare(t.materializer.View(state), query, r.readLimits())
	if err != nil {
		return err
	}
	_, err = s.Run(ctx, t.materializer, func(read *schema.Batch) error {
		whole, selected := schema.NewBatch(all), make([]bool, read.Rows)
		for i, column := range program.Columns() {
			copy(whole.Vectors[all.FirstLeaf(column):], read.Vectors[read.Schema.FirstLeaf(i):][:all[column].Type.LeafCount()])
		}
		for whole.Rows = 0; whole.Rows < read.Rows; whole.Rows++ {
			selected[whole.Rows] = true
		}
		if _, failure := program.Update.Apply(whole, selected); failure != nil {
			return fmt.Errorf("%w; nothing was updated", failure.Err)
		}
		return nil
	})
	return err
}

// Truncate removes every row of a table or partition.
func (r *Replica) Truncate(ctx context.Context, w Write, req report.TruncateRequest) (report.Changed, error) {
	return r.commit(ctx, w, parts.Entry{Truncate: &parts.Truncate{Partition: parts.Partition(req.Partition)}}, nil)
}

// Alter changes a table's columns and settings, all or none.
func (r *Replica) Alter(ctx context.Context, w Write, req report.AlterRequest) (report.Changed, error) {
	alter := &parts.Alter{Drop: req.DropColumns, Rename: req.RenameColumns, Set: req.Settings}
	var badAdd, badWiden error
	alter.Add, badAdd = parseColumnList(req.AddColumns)
	alter.Widen, badWiden = parseColumnList(req.WidenColumns)
	if err := errors.Join(badAdd, badWiden); err != nil {
		return report.Changed{}, fault.Invalid.Wrap(err)
	}
	return r.commit(ctx, w, parts.Entry{Alter: alter}, nil)
}

func parseColumnList(columns []string) (schema.Schema, error) {
	if len(columns) == 0 {
		return nil, nil
	}
	return schema.ParseColumns(strings.Join(columns, ", "))
}
