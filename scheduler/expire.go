package scheduler

import (
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/parts"
)

// Expire returns the mutation that deletes every row that is past the table's ttl now, or nil if there is no such row
// or an expiry is under way.
func Expire(view parts.View, now time.Time) *parts.Mutation {
	return newTable(Input{View: view, Now: now}).expire(true)
}

// expire is the expire policy. Rows expire by a mutation, so that they leave every read at one position, and no merge
// changes what a read returns. Objects that it empties are dropped unread. Since those that it only touches have to be
// rewritten, it waits with them until some row is overdue by a tenth of the ttl.
func (t *table) expire(urgent bool) *parts.Mutation {
	ttl, columns := t.settings.TTL, t.view.Definition().Schema
	column := columns.Index(ttl.Column)
	if column < 0 || slices.ContainsFunc(t.mutations, func(c *parts.Change) bool { return c.Mutation.Expiry }) {
		return nil
	}
	f, cutoff := columns[column], t.now.Add(-ttl.After).Unix()
	grace := min(max(ttl.After/10, t.settings.MergeInterval), t.settings.PurgeAfter)
	var whole, partly, overdue bool
	for set := range t.view.Sets() {
		for _, p := range set.Normal {
			for i := range p.Objects {
				if r, ok := p.Objects[i].TimeRange(f.ID); ok && parts.Seconds(f.Type, r.Min) < cutoff {
					all := parts.Seconds(f.Type, r.Max) < cutoff && !r.Nulls
					whole, partly = whole || all, partly || !all
					overdue = overdue || parts.Seconds(f.Type, r.Min) < cutoff-int64(grace.Seconds())
				}
			}
		}
	}
	// The zonemaps do not show the times that a pending update sets.
	partly = partly || slices.ContainsFunc(t.mutations, func(c *parts.Change) bool { return c.Writes(f.ID) })
	if due := overdue || whole && !partly || urgent && partly; !due {
		return nil
	}
	value := cutoff * f.Type.Unit.PerSecond()
	if f.Type.Kind == schema.Date { // the first day that does not begin before the cutoff
		value = time.Unix(cutoff-1, 0).UTC().Truncate(24*time.Hour).Unix()/parts.Seconds(f.Type, 1) + 1
	}
	text := f.Type.AppendText(nil, binary.LittleEndian.AppendUint64(nil, uint64(value))[:f.Type.Width()])
	// The name is always quoted, since it may be a word of SQL.
	return &parts.Mutation{Where: fmt.Sprintf("%s < '%s'", schema.QuoteAlways(f.Name), text), Expiry: true, Seen: t.view.Position()}
}
