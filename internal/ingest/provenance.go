package ingest

import (
	"context"
	"encoding/json"
	"slices"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/object"
	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/oplog"
	"github.com/sinter-io/sinter/parts"
)

// Provenance is what the footer of an inserted object or a tombstone says of the write that it belongs to. If the log is
// lost, it is all that tells a whole write from a part of one, and a write from a repeat of it.
type Provenance struct {
	Write string `json:"write"` // the same in all the objects that one entry was to bring
	Rows  int64  `json:"rows"`  // that went into this object, superseded ones included
	// Total is the rows of the whole write. The early objects of a large one do not know it, and have 0.
	Total int64 `json:"total,omitempty"`

	// The requests in the write: those with an idempotency key, those without one, and attached files.
	Receipts []parts.Receipt `json:"receipts,omitempty"`
	Unkeyed  int             `json:"unkeyed,omitempty"`
	Files    int             `json:"files,omitempty"`
}

// ProvenanceOf reads a footer's provenance, and reports whether it has one.
func ProvenanceOf(file *object.File) (p Provenance, ok bool) {
	return p, json.Unmarshal(file.Provenance(), &p) == nil && p.Write != ""
}

// provenanceOf describes a write of these inserts, or with more to come the chunks of one.
func provenanceOf(inserts []*insert, more bool) Provenance {
	p := Provenance{Write: oplog.NewID()}
	if first := inserts[0]; len(first.written) > 0 {
		p.Write = first.provenance.Write
	}
	for _, in := range inserts {
		switch {
		case in.attachment.Token != "":
			p.Files++
		case in.receipt.Token != "":
			p.Receipts = append(p.Receipts, in.receipt)
		default:
			p.Unkeyed++
		}
		if !more {
			p.Total += in.receipt.Rows
		}
	}
	return p
}

// encode returns the provenance of the object that holds these rows.
func (p Provenance) encode(rows []*schema.Batch) []byte {
	for _, b := range rows {
		p.Rows += int64(b.Rows)
	}
	text, _ := json.Marshal(p) // it is plain data
	return text
}

// Repeated reports whether some of the write's requests, and whether all of them, are among those that have been applied.
func (p Provenance) Repeated(applied func(token string) bool) (some, all bool) {
	some = slices.ContainsFunc(p.Receipts, func(r parts.Receipt) bool { return applied(r.Token) })
	others := slices.ContainsFunc(p.Receipts, func(r parts.Receipt) bool { return !applied(r.Token) })
	return some, some && !others && p.Unkeyed+p.Files == 0
}

// inherit returns the receipts that an object offered by a recovery has to bring with it, so that a sender who repeats
// the write is told that it is done. If the senders came first, the object is the repeat.
func inherit(ctx context.Context, state *parts.State, req Request) (receipts []parts.Receipt, repeat bool, err error) {
	if !req.Offered {
		return nil, false, nil
	}
	file, err := object.OpenSparse(ctx, object.ReaderSource(req.Input.Name, req.Input.Data, req.Input.Size))
	if err != nil {
		return nil, false, fault.Invalid.Wrap(err)
	}
	p, _ := ProvenanceOf(file)
	some, all := p.Repeated(func(token string) bool {
		first, ok := state.Receipt(token)
		return ok && first.Result != p.Write // or else another object of the same write brought it
	})
	if some && !all {
		return nil, false, fault.Invalid.Errorf("it holds the rows of several requests, and some of those have been sent again since; " +
			"have the others sent again too, or pick their rows out of the file and insert them")
	}
	for _, r := range p.Receipts {
		if _, ok := state.Receipt(r.Token); !ok {
			r.Result = p.Write
			receipts = append(receipts, r)
		}
	}
	return receipts, all, nil
}
