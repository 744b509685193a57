package ingest

import (
	"context"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/sinter-io/sinter/parts"
)

// fenceAll appends a fence behind which every object so far is.
func (tb *table) fenceAll(ctx context.Context) error {
	_, err := tb.log.Append(ctx, parts.Entry{Fence: &parts.Fence{Before: tb.state().Position() + 1}})
	return err
}

func TestAnInsertOutlastsAnyNumberOfSweeps(t *testing.T) {
	for name, size := range map[string]struct{ rows, sweeps int }{"in memory": {2, 2 * maxTries}, "written in chunks": {3000, 2}} {
		t.Run(name, func(t *testing.T) {
			tb := newTable(t, events(nil))
			g := tb.replica(Config{Memory: NewMemory(1 << 20)})
			var body strings.Builder
			for id := range size.rows {
				fmt.Fprintf(&body, `{"id":%d,"p":"p","text":"%s"}`+"\n", id, strings.Repeat("x", 5000))
			}
			var sweeps atomic.Int64
			tb.onPut.Store(new(func() error {
				if sweeps.Add(1) > int64(size.sweeps) {
					return nil
				}
				return tb.fenceAll(t.Context())
			}))
			inserted := tb.ok(tb.begin(g, request("k", body.String()))())
			s := tb.state()
			if inserted.Rows != int64(size.rows) || s.Totals().Inserted.Rows != inserted.Rows || int(s.Position()) != size.sweeps+2 {
				t.Errorf("%+v left %d rows at position %d", inserted, s.Totals().Inserted.Rows, s.Position())
			}
			for key := range s.Keys() {
				if _, err := tb.store.Stat(t.Context(), tb.id.StoreKey(key)); err != nil || s.Admits(key) != nil {
					t.Errorf("%s was committed behind the fence at %d, or is gone: %v", key, s.Fence(), err)
				}
			}
		})
	}
}
