package iceberg

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/apache/iceberg-go/table"
)

// stream inserts batch 0, 1 and so on, through each server in turn, until stop is called.
func stream(t *testing.T, servers []server, batch func(n int) []string) (stop func() (sent int)) {
	var stopped atomic.Bool
	var sending sync.WaitGroup
	sent := 0
	sending.Go(func() {
		for ; !stopped.Load(); sent++ {
			if err := servers[sent%len(servers)].post("t", batch(sent)...); err != nil {
				t.Error(err)
				return
			}
		}
	})
	stop = func() int {
		stopped.Store(true)
		sending.Wait()
		return sent
	}
	t.Cleanup(func() { stop() })
	return stop
}

func TestStreamOnTwoReplicas(t *testing.T) {
	pair := servePair(t)
	s := pair[0]
	s.create("t", "--order-by", "k,n", "--columns", "k int32, n int64", "--partition-by", "k", "--set", "volatile=off", "--set", "max_merge_parts=4")
	s.run("settle", "t")
	location := s.location("t")
	rowsOf := func(batches int) (rows []string) {
		for n := range batches {
			rows = append(rows, fmt.Sprint("0 ", n), fmt.Sprint("1 ", n))
		}
		return slices.Sorted(slices.Values(rows))
	}
	stop := stream(t, pair[:], func(n int) []string {
		return []string{fmt.Sprintf(`{"k":0,"n":%d}`, n), fmt.Sprintf(`{"k":1,"n":%d}`, n)}
	})
	seen := 0
	eventually(t, func() error {
		var racing sync.WaitGroup
		for _, each := range pair {
			racing.Go(func() {
				if _, err := each.try("settle", "t"); err != nil {
					t.Error(err)
				}
			})
		}
		racing.Wait()
		for _, from := range []*table.Table{must(s.fromStore(location)), must(pair[1].fromCatalog("t"))} {
			rows := s.scan(from)
			if seen = len(rows) / 2; !slices.Equal(rows, rowsOf(seen)) {
				t.Fatalf("%s is not a past state: %q", from.MetadataLocation(), rows)
			}
		}
		return unless(seen >= 16, "only %d batches are published", seen)
	})
	sent := stop()
	s.run("merge", "t")
	s.run("settle", "t")
	labels := slices.Compact(slices.Sorted(slices.Values(s.operations(s.wantRows("t", rowsOf(sent)...)))))
	if !slices.Equal(labels, []string{"append", "replace"}) {
		t.Errorf("inserts and merges were published as %q", labels)
	}
}

// Every batch overwrites a key in each of two partitions, so the head's objects are never just its rows.
func TestSteadyUpsertsStillPublishPastStates(t *testing.T) {
	s := serve(t, nil)
	s.create("t", "--upsert", "--order-by", "k", "--columns", "k int32, n int64", "--partition-by", "k", "--set", "iceberg_max_lag=100ms")
	stop := stream(t, []server{s}, func(n int) []string {
		return []string{fmt.Sprintf(`{"k":0,"n":%d}`, n), fmt.Sprintf(`{"k":1,"n":%d}`, n)}
	})
	states := map[string]bool{}
	eventually(t, func() error {
		from, err := s.fromCatalog("t")
		if err != nil || from.CurrentSnapshot() == nil {
			return fmt.Errorf("there is no snapshot: %w", err)
		}
		rows := s.scan(from)
		if len(rows) != 2 || rows[0][1:] != rows[1][1:] {
			t.Fatalf("%q is not a past state", rows)
		}
		states[rows[0]] = true
		return unless(len(states) >= 5, "only %v have been published", states)
	})
	last := stop() - 1
	s.run("settle", "t")
	s.operations(s.wantRows("t", fmt.Sprint("0 ", last), fmt.Sprint("1 ", last)))
}

// Each batch is deleted as soon as the next is in, so a past state has one batch or two that follow each other.
func TestSteadyDeletesStillPublishPastStates(t *testing.T) {
	s := serve(t, nil)
	s.create("t", "--order-by", "k", "--columns", "k int32, n int64", "--partition-by", "k", "--set", "auto_merge=off", "--set", "iceberg_max_lag=100ms")
	rowsOf := func(batches ...int) (rows []string) {
		for _, n := range batches {
			rows = append(rows, fmt.Sprint("0 ", n), fmt.Sprint("1 ", n))
		}
		return slices.Sorted(slices.Values(rows))
	}
	stop := stream(t, []server{s}, func(n int) []string {
		if err := succeeds(http.MethodPost, s.url+"/v1/tables/t/delete", fmt.Sprintf(`{"where":"n < %d"}`, n-1)); err != nil {
			t.Error(err)
		}
		return []string{fmt.Sprintf(`{"k":0,"n":%d}`, n), fmt.Sprintf(`{"k":1,"n":%d}`, n)}
	})
	states := map[int]bool{}
	eventually(t, func() error {
		from, err := s.fromCatalog("t")
		if err != nil || from.CurrentSnapshot() == nil {
			return fmt.Errorf("there is no snapshot: %w", err)
		}
		rows, last := s.scan(from), 0
		for _, row := range rows {
			last = max(last, must(strconv.Atoi(row[2:])))
		}
		if !slices.Equal(rows, rowsOf(last)) && !slices.Equal(rows, rowsOf(last-1, last)) {
			t.Fatalf("%q is not a past state", rows)
		}
		states[last] = true
		return unless(len(states) >= 5, "only %v have been published", states)
	})
	last := stop() - 1
	s.run("settle", "t")
	s.operations(s.wantRows("t", rowsOf(last-1, last)...))
}
