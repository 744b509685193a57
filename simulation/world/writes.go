//go:build simulation

package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/ingest"
	"github.com/sinter-io/sinter/internal/replica"
	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/internal/rowformat"
	"github.com/sinter-io/sinter/parts"
)

// write is a change that a client wants made once.
type write struct {
	replica.Write
	what  string
	table *table
	send  func(context.Context, *replica.Replica, replica.Write) (report.Changed, error)
	apply func([]row) []row

	deletesKeys bool

	open     int            // the tries that have not been refused, so that may be what lands
	position parts.Position // where it has landed
}

func (wr *write) String() string {
	return fmt.Sprintf("write %s (%s) to table %s", wr.Key, wr.what, wr.Table)
}

// submit tries a write until it is acknowledged, or the client loses interest.
func (w *world) submit(t *table, wr *write) {
	wr.table, wr.Write = t, replica.Write{Table: t.Name, Key: fmt.Sprint("w", len(w.oracle.writes))}
	receipt, err := ingest.NewReceipt(wr.Key, "", strings.NewReader(""))
	w.must(err)
	w.oracle.writes[receipt.Token] = wr
	if w.chance(0.15) { // a second copy of the request: at once, or long after the first was merged
		w.owned.Go(func() {
			if w.sleep(pick(w, 0, w.between(0, time.Minute))) {
				w.try(wr)
			}
		})
	}
	for tries := pick(w, 1, 3, 10); !w.try(wr) && tries > 1 && !t.dropped; tries-- {
		time.Sleep(w.between(0, time.Second))
	}
}

// try sends a write to some replica, and holds the answer to the log.
func (w *world) try(wr *write) (acknowledged bool) {
	var done report.Changed
	wr.open++
	_, err := w.request(wr.table, wr.String(), func(ctx context.Context, r *replica.Replica) (err error) {
		done, err = wr.send(ctx, r, wr.Write)
		return err
	})
	switch {
	case errors.Is(err, fault.Unknown):
		w.count("write with an unknown outcome")
	case err != nil:
		if wr.open--; wr.open == 0 && wr.position != 0 && !wr.table.dropped {
			w.fail("%s was refused, but is at position %d: %v", wr, wr.position, err)
		}
	case wr.position == 0:
		w.fail("%s was acknowledged, but is not in the log", wr)
	case done.Position != uint64(wr.position):
		w.fail("%s was acknowledged at position %d, but is at %d", wr, done.Position, wr.position)
	case done.Duplicate:
		w.count("repeated write")
	default:
		w.count("acknowledged write")
	}
	return err == nil
}

func sendRows(rows []row, deletes bool) func(context.Context, *replica.Replica, replica.Write) (report.Changed, error) {
	text := ndjson(rows)
	return func(ctx context.Context, r *replica.Replica, wr replica.Write) (report.Changed, error) {
		input := rowformat.Input{Format: rowformat.NDJSON, Data: strings.NewReader(text), Size: int64(len(text))}
		done, err := r.Insert(ctx, wr.Table, func() (ingest.Request, error) {
			return ingest.Request{Input: input, IdempotencyKey: wr.Key, Delete: deletes}, nil
		})
		return report.Changed{Position: done.Position, Duplicate: done.Duplicate}, err
	}
}

func sendChange[B any](method func(*replica.Replica, context.Context, replica.Write, B) (report.Changed, error), body B) func(context.Context, *replica.Replica, replica.Write) (report.Changed, error) {
	return func(ctx context.Context, r *replica.Replica, wr replica.Write) (report.Changed, error) {
		return method(r, ctx, wr, body)
	}
}

func (w *world) insert(t *table) {
	added := w.drawRows(t.shape, 1+w.IntN(pick(w, 3, 20, 20, 100)))
	w.submit(t, &write{
		what: fmt.Sprintf("insert ids %d to %d", added[0].id, w.lastID), send: sendRows(added, false),
		apply: func(rows []row) []row { return t.insert(rows, added) },
	})
}

func (w *world) deleteKeys(t *table) {
	keys := w.drawRows(t.shape, 1)
	for rows := t.rows[t.head()]; len(rows) > 0 && w.chance(0.7); {
		keys = append(keys, pick(w, rows...))
	}
	w.submit(t, &write{
		what: fmt.Sprintf("delete the keys of %v", keys), send: sendRows(keys, true), deletesKeys: true,
		apply: func(rows []row) []row { return t.deleteKeys(rows, keys) },
	})
}

func (w *world) deleteWhere(t *table) {
	where := w.drawCondition(t.shape)
	w.submit(t, &write{
		what: "delete where " + where.text, send: sendChange((*replica.Replica).DeleteWhere, report.DeleteRequest{Where: where.text}),
		apply: func(rows []row) []row { return without(rows, where.holds) },
	})
}

func (w *world) update(t *table) {
	where, by := w.drawCondition(t.shape), 1+w.Int64N(3)
	req := report.UpdateRequest{Set: []string{fmt.Sprint("v = v + ", by)}, Where: where.text}
	w.submit(t, &write{
		what: fmt.Sprint("update ", req), send: sendChange((*replica.Replica).Update, req),
		apply: func(rows []row) []row { return raise(rows, where, by) },
	})
}

func (w *world) truncate(t *table) {
	w.submit(t, &write{what: "truncate", send: sendChange((*replica.Replica).Truncate, report.TruncateRequest{}), apply: func([]row) []row { return nil }})
}

func alteration(req report.AlterRequest) *write {
	return &write{what: fmt.Sprint("alter ", req), send: sendChange((*replica.Replica).Alter, req), apply: func(rows []row) []row { return rows }}
}

// alter adds a column, which scans leave out, or draws a setting anew.
func (w *world) alter(t *table) {
	var req report.AlterRequest
	if s := pick(w, settings...); w.chance(0.7) {
		req.Settings = report.Settings{s.name: pick(w, s.values...)}
	} else {
		w.lastID++
		req.AddColumns = []string{fmt.Sprintf("c%d int32", w.lastID)}
	}
	w.submit(t, alteration(req))
}
