package ingest

import (
	"bytes"
	"slices"

	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/parts"
)

// newestOfEachKey drops the rows that a later one supersedes, since no part of an upsert table has a key twice.
func newestOfEachKey(key schema.Key, batches []*schema.Batch) []*schema.Batch {
	seen, newest := map[string]bool{}, slices.Clone(batches)
	var encoded []byte
	for i, b := range slices.Backward(batches) {
		encode, keep := key.Encoder(b), make([]bool, b.Rows)
		for row := b.Rows - 1; row >= 0; row-- {
			if encoded = encode(encoded[:0], row); !seen[string(encoded)] {
				keep[row], seen[string(encoded)] = true, true
			}
		}
		newest[i] = only(b, keep)
	}
	return newest
}

// only returns the rows of a batch for which keep is set, which may be the batch itself.
func only(b *schema.Batch, keep []bool) *schema.Batch {
	if !slices.Contains(keep, false) {
		return b
	}
	kept := schema.NewBatch(b.Schema)
	kept.AppendRows(b, schema.Spans(nil, keep)...)
	return kept
}

// splitLate returns the rows that are late, and then those above their partition's highest key, which join its sorted
// run without a merge. Rows with equal keys stay together, so their order holds.
func splitLate(state *parts.State, key schema.Key, rows chunk) []chunk {
	late, inOrder := chunk{}, chunk{}
	var encoded []byte
	for partition, batches := range rows {
		span, _ := parts.Span(state.Set(partition).Normal)
		for _, b := range batches {
			encode, below, above := key.Encoder(b), make([]bool, b.Rows), make([]bool, b.Rows)
			for row := range b.Rows {
				encoded = encode(encoded[:0], row)
				above[row] = bytes.Compare(encoded, span.Max) > 0
				below[row] = !above[row]
			}
			if slices.Contains(below, true) {
				late[partition] = append(late[partition], only(b, below))
			}
			if slices.Contains(above, true) {
				inOrder[partition] = append(inOrder[partition], only(b, above))
			}
		}
	}
	return []chunk{late, inOrder}
}
