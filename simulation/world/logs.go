//go:build simulation

package main

import (
	"context"
	"log/slog"
	"slices"
)

// logHandler reads what a process logs.
type logHandler struct {
	p     *process
	attrs []slog.Attr
}

func (h logHandler) Enabled(context.Context, slog.Level) bool { return !h.p.dead() }
func (h logHandler) WithGroup(string) slog.Handler            { return h }
func (h logHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return logHandler{h.p, slices.Concat(h.attrs, attrs)}
}

func (h logHandler) Handle(_ context.Context, r slog.Record) error {
	p, w := h.p, h.p.w
	r.AddAttrs(h.attrs...)
	words, values := []string{p.id, r.Level.String(), r.Message}, map[string]string{}
	r.Attrs(func(a slog.Attr) bool {
		if values[a.Key] = a.Value.String(); a.Key != "replica" {
			words = append(words, a.String())
		}
		return true
	})
	w.tell(words...)
	switch r.Message {
	case "changes to the table have stopped":
		w.fail("%s has stopped changes to table %s: %s", p.id, values["table"], values["error"])
	case "a major merge has failed":
		w.fail("on %s, %s", p.id, values["error"])
	case "materialized":
		w.count("merge")
		merge, once := w.oracle.merge(values["table"], values["part"])
		if once && p.merged[merge] && !p.damaged {
			w.fail("%s has run the merge %s twice, though nothing is wrong with its disk", p.id, merge)
		}
		p.merged[merge] = true
	case "cannot upload a part; will resume":
		w.count("upload resumed")
	case "a local part is damaged; it will be made again if it is needed":
		w.count("local damage found")
	case "deleting what is left of a merge":
		w.count("merge cut short by a crash")
	}
	return nil
}
