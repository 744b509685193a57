//go:build simulation

package main

import (
	"context"
	"encoding/json"
	"log/slog"
	"slices"
	"strings"

	"go.etcd.io/etcd/api/v3/mvccpb"

	"github.com/sinter-io/sinter/internal/recovery"
	"github.com/sinter-io/sinter/internal/replica"
	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/objstore"
	"github.com/sinter-io/sinter/oplog"
	"github.com/sinter-io/sinter/parts"
	"github.com/sinter-io/sinter/simulation/memetcd"
)

// checkRecovery is the other way for a run to end: etcd has been lost in the midst of things, along with every replica.
func (w *world) checkRecovery() {
	w.count("etcd lost")
	w.until(grace, func() string { return map[bool]string{true: "calls are still on their way"}[w.onWire > 0] })
	w.etcd.Close()
	w.etcd = memetcd.NewServer(func([]*mvccpb.Event) {})
	clear(w.oracle.logs) // it knows nothing of the new ones

	ctx := context.Background()
	direct := func(_ context.Context, what string, effect func()) error {
		w.note("recovery", what)
		effect()
		return nil
	}
	const endpoint = "http://recovery.invalid"
	w.bucket.Links[endpoint] = direct
	store, err := objstore.Open(ctx, objstore.Config{URL: storeURL, Endpoint: endpoint})
	w.must(err)
	found, err := recovery.Run(ctx, oplog.Config{Etcd: w.etcd.Client(direct), Store: store, Logger: slog.New(slog.DiscardHandler)}, recovery.Options{Partial: true})
	if err != nil {
		w.fail("the recovery fails: %v", err)
	}
	n := pick(w, w.nodes...) // with the parts of the lost log on its disk
	w.blackout = false
	n.start()
	w.until(grace, func() string {
		return map[bool]string{true: n.name + " is not serving"}[n.now == nil || n.now.replica == nil]
	})
	for _, t := range w.tables {
		switch i := slices.IndexFunc(found.Tables, func(r recovery.Table) bool { return r.Name == t.Name }); {
		case i >= 0:
			w.checkRecovered(t, n, found.Tables[i])
		case len(t.saved) > 0:
			w.fail("table %s has not been recovered: %v", t.Name, found.LeftOut)
		case len(t.rows[t.head()]) > 0:
			w.count("table with rows lost with etcd")
		}
	}
}

// checkRecovered holds a table to what the recovery says that it knows, and then takes up the offer.
func (w *world) checkRecovered(t *table, n *node, said recovery.Table) {
	known := parts.Position(said.Position)
	if known > t.head() || len(said.Missing)+len(said.Unreadable) > 0 {
		w.fail("the log of table %s ended at %d, but the recovery reports %+v", t.Name, t.head(), said)
	}
	w.demand(n, "a sweep of "+t.Name, func(ctx context.Context, r *replica.Replica) error {
		_, err := r.GC(ctx, t.Name, report.GCRequest{Now: true})
		return err
	})
	var out strings.Builder
	w.demand(n, "a scan of "+t.Name, scanInto(&out, t, always, ""))
	if want := ndjson(t.rows[known]); out.String() != want {
		w.fail("table %s was recovered up to position %d, but %s", t.Name, known, difference(out.String(), want))
	}
	if said.Offer.Command != "" && len(said.Offer.NewColumns) == 0 {
		w.count("offer taken up")
		w.demand(n, said.Offer.Command, func(ctx context.Context, r *replica.Replica) error {
			done, err := r.Attach(ctx, t.Name, report.AttachRequest{Sources: strings.Fields(said.Offer.Command)[3:]})
			if done.Failed > 0 {
				w.fail("of the offer for table %s, %v", t.Name, done.Failures)
			}
			return err
		})
	} else if said.Offer.Objects > 0 {
		return
	}
	w.checkOffer(t, n, known, slices.ContainsFunc(said.Newer, func(o recovery.Object) bool { return o.Kind == recovery.Mixed }))
}

// checkOffer makes sure that no row has been doubled or raised from the dead, and that no committed one is lost.
func (w *world) checkOffer(t *table, n *node, known parts.Position, mixed bool) {
	var out strings.Builder
	w.demand(n, "a scan of "+t.Name, scanInto(&out, t, always, ""))
	have, had := map[int64]bool{}, map[int64]bool{}
	for line := range strings.Lines(out.String()) {
		var r struct{ ID int64 }
		if w.must(json.Unmarshal([]byte(line), &r)); have[r.ID] {
			w.fail("with the recovery's offer, table %s has row %d twice", t.Name, r.ID)
		}
		have[r.ID] = true
	}
	for _, r := range t.rows[known] {
		had[r.id] = true
	}
	// A newer write that hides rows may be in the offer though it was never committed.
	whole := !t.upsert && !mixed
	for _, wr := range w.oracle.writes {
		old := wr.position != 0 && wr.position <= known
		whole = whole && (wr.table != t || old || !wr.deletesKeys)
		for _, r := range wr.apply(nil) {
			if wr.table == t && old && have[r.id] && !had[r.id] {
				w.fail("the recovery's offer has brought back row %d of table %s, which was gone by position %d", r.id, t.Name, known)
			}
		}
	}
	for _, r := range t.rows[t.head()] {
		if whole && !have[r.id] {
			w.fail("row %d of table %s was committed, but is neither in the recovered table nor in the offer", r.id, t.Name)
		}
	}
}

// loseEverything ends every process, and keeps new ones from starting.
func (w *world) loseEverything() {
	w.note("etcd is lost")
	for _, n := range w.nodes {
		n.kill(powerCut)
	}
	w.blackout = true
}
