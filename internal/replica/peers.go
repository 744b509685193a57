package replica

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/internal/telemetry"
	"github.com/sinter-io/sinter/materializer"
	"github.com/sinter-io/sinter/oplog"
	"github.com/sinter-io/sinter/parts"
)

// PeerPath is the prefix of the routes that replicas call on each other. They are not for other programs.
const PeerPath = materializer.PeerPath

// Each of these is carried out by the replica that it concerns, whichever one was asked.
const (
	freezeOrder = "freeze"
	drainOrder  = "drain"
)

// PeerHandler serves [PeerPath]. The caller checks the token.
func (r *Replica) PeerHandler() http.Handler {
	mux := http.NewServeMux()
	mux.Handle("GET "+PeerPath, materializer.PeerHandler(func(id parts.TableID) *materializer.Materializer {
		r.mu.Lock()
		defer r.mu.Unlock()
		if t := r.tables[id]; t != nil && t.running() {
			return t.materializer
		}
		return nil
	}))
	mux.HandleFunc("POST "+PeerPath+"{order}", func(w http.ResponseWriter, req *http.Request) {
		rows, err := r.obey(req.Context(), req.PathValue("order"), req.URL.Query())
		if err != nil {
			http.Error(w, err.Error(), http.StatusInternalServerError)
			return
		}
		_ = json.NewEncoder(w).Encode(rows) // it fails only if the peer has gone
	})
	return mux
}

// obey carries out an order here, and returns how many rows a freeze flushed.
func (r *Replica) obey(ctx context.Context, order string, args url.Values) (rows int64, err error) {
	if order == drainOrder {
		return 0, r.DrainSelf(ctx)
	} else if order != freezeOrder {
		return 0, fmt.Errorf("%.40q is not an order that this version knows", order)
	}
	for _, t := range r.running() {
		if name := args.Get("table"); name == "" || name == t.Name {
			n, failed := t.ingester.Freeze(ctx, parts.Partition(args.Get("partition")))
			rows, err = rows+n, errors.Join(err, failed)
		}
	}
	return rows, err
}

func (r *Replica) order(ctx context.Context, to oplog.Member, order string, args url.Values) (rows int64, err error) {
	if to.Name == r.name {
		return r.obey(ctx, order, args)
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, to.URL+PeerPath+order+"?"+args.Encode(), http.NoBody)
	if err != nil {
		return 0, err
	}
	if r.cfg.Token != "" {
		req.Header.Set("Authorization", "Bearer "+r.cfg.Token)
	}
	telemetry.Inject(ctx, req.Header)
	client := http.Client{Transport: r.cfg.PeerTransport}
	if client.Transport == nil {
		client.Transport = &http.Transport{DisableKeepAlives: true}
	}
	resp, err := client.Do(req)
	if err != nil {
		return 0, fault.Unavailable.Errorf("cannot reach replica %s: %w", to.Name, err)
	}
	defer func() { _ = resp.Body.Close() }()
	body, err := io.ReadAll(io.LimitReader(resp.Body, 4<<10))
	if err != nil || resp.StatusCode != http.StatusOK {
		return 0, fault.Unavailable.Errorf("replica %s could not %s: %s", to.Name, order, strings.TrimSpace(string(body)))
	}
	return rows, json.Unmarshal(body, &rows)
}

// members returns the live replica of that name, or all of them for an empty name.
func (r *Replica) members(ctx context.Context, name string) ([]oplog.Member, error) {
	members, err := r.cluster.Members(ctx)
	if err != nil || name == "" {
		return members, err
	}
	if members = slices.DeleteFunc(members, func(m oplog.Member) bool { return string(m.Name) != name }); len(members) == 0 {
		return nil, fault.NotFound.Errorf("there is no live replica %.140q; `sinter replicas` lists those there are", name)
	}
	return members, nil
}

// Freeze flushes memtables. Each name narrows it down unless it is empty.
func (r *Replica) Freeze(ctx context.Context, table, replica, partition string) (report.Frozen, error) {
	frozen := report.Frozen{Replicas: []string{}}
	if table != "" {
		if _, err := r.cluster.Lookup(ctx, table); err != nil {
			return frozen, err
		}
	}
	members, err := r.members(ctx, replica)
	if err != nil {
		return frozen, err
	}
	ctx, cancel := context.WithTimeout(ctx, 3*appendTimeout)
	defer cancel()
	rows, errs := make([]int64, len(members)), make([]error, len(members))
	var orders sync.WaitGroup
	for i, m := range members {
		orders.Go(func() {
			rows[i], errs[i] = r.order(ctx, m, freezeOrder, url.Values{"table": {table}, "partition": {partition}})
		})
	}
	orders.Wait()
	for i, m := range members {
		frozen.Replicas, frozen.Rows = append(frozen.Replicas, string(m.Name)), frozen.Rows+rows[i]
	}
	return frozen, errors.Join(errs...)
}

// Drain has a replica upload what it holds and take no more merges, and returns once it holds nothing.
func (r *Replica) Drain(ctx context.Context, replica string) error {
	if err := parts.CheckName("replica", replica); err != nil {
		return err
	}
	members, err := r.members(ctx, replica)
	if err == nil {
		_, err = r.order(ctx, members[0], drainOrder, nil)
	}
	return err
}

// DrainSelf drains this replica. It goes on serving inserts and scans, and merges again after a restart.
func (r *Replica) DrainSelf(ctx context.Context) error {
	r.draining.Store(true)
	r.lease.Drain()
	tables := r.running()
	for _, t := range tables {
		t.poke()
	}
	for _, t := range tables {
		err := r.await(ctx, t, func(state *parts.State) (bool, error) {
			for set := range state.Sets() {
				if slices.ContainsFunc(set.Active(), func(p *parts.Part) bool { return p.Volatile() && p.Merge.Holder == r.name }) {
					return false, nil
				}
			}
			return true, nil
		})
		if err != nil && !errors.Is(err, fault.NotFound) {
			return err
		}
	}
	return nil
}
