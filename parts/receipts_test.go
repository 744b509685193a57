package parts_test

import (
	"bytes"
	"fmt"
	"testing"
	"time"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/parts"
)

// keyed is a table whose idempotency window is an hour, and whose writes have the keys 0, 1, 2 and so on.
type keyed struct {
	*parts.State
	writes int
}

var results = []string{"", "a b\n\"é"}

func newKeyed() *keyed { return &keyed{State: created(map[string]string{"idempotency_window": "1h"})} }

func (k *keyed) try(clock time.Duration, keys ...int) error {
	e := parts.Entry{Time: epoch.Add(clock), Settle: &parts.Settle{}}
	for _, key := range keys {
		e.Receipts = append(e.Receipts, parts.Receipt{Token: fmt.Sprint(key), Digest: "d", Rows: 7, Result: results[key%2]})
	}
	next, err := k.Apply(&e)
	if err == nil {
		k.State = next
	}
	return err
}

// write makes count writes, a hundred to an entry, with the entries stamped by these clocks in turn.
func (k *keyed) write(t *testing.T, count int, clocks ...time.Duration) {
	t.Helper()
	for entry := range count / 100 {
		keys := make([]int, 100)
		for i := range keys {
			keys[i] = k.writes + i
		}
		if err := k.try(clocks[entry%len(clocks)], keys...); err != nil {
			t.Fatal(err)
		}
		k.writes += 100
	}
	k.State = must(parts.DecodeState(must(k.Encode())))
}

func (k *keyed) remembersFrom(t *testing.T, first int) {
	t.Helper()
	for key := range k.writes + 1 {
		if _, ok := k.Receipt(fmt.Sprint(key)); ok != (key >= first && key < k.writes) {
			t.Fatalf("key %d remembered: %t; want those from %d to below %d", key, ok, first, k.writes)
		}
	}
}

func TestRepeatedKeyIsRefused(t *testing.T) {
	k := newKeyed()
	k.write(t, 1100, time.Minute)
	for key, position := range map[int]parts.Position{0: 2, 101: 3, 1050: 12} { // packed and not
		want := parts.Receipt{Token: fmt.Sprint(key), Digest: "d", Rows: 7, Result: results[key%2], Position: position, Time: epoch.Add(time.Minute).UTC()}
		if got, _ := k.Receipt(want.Token); got != want {
			t.Errorf("got %+v, want %+v", got, want)
		}
		wantError(t, k.try(time.Minute, 1100, key), fault.Conflict, fmt.Sprint("at position ", position))
	}
	wantError(t, k.try(time.Minute, 1100, 1100), fault.Conflict, "applied already")
	k.remembersFrom(t, 0)
}

func TestKeysAreForgottenAfterTheirWindow(t *testing.T) {
	k := newKeyed()
	k.write(t, 2000, 0)
	k.write(t, 1000, time.Second)
	k.write(t, 10_000, time.Hour+time.Second)
	k.remembersFrom(t, 2000)
	if err := k.try(2*time.Hour, 5); err != nil {
		t.Errorf("a forgotten key cannot be used again: %v", err)
	}
}

func TestWrongClockForgetsNoKeys(t *testing.T) {
	const year = 365 * 24 * time.Hour
	for name, skew := range map[string]time.Duration{"ahead": year, "behind": -year} {
		t.Run(name, func(t *testing.T) {
			k := newKeyed()
			k.write(t, 1000, 0)
			k.write(t, 9000, skew)
			k.write(t, 12_000, time.Minute, skew)
			k.remembersFrom(t, 0)
			wantError(t, k.try(skew, 0), fault.Conflict, "applied already")
		})
	}
	t.Run("the only clock jumps", func(t *testing.T) {
		k := newKeyed()
		for i := range 15 {
			k.write(t, 1000, time.Duration(i)*year)
		}
		k.remembersFrom(t, 5000)
	})
}

func TestGarbledReceiptsAreRefused(t *testing.T) {
	k := newKeyed()
	k.write(t, 1000, 0)
	for _, garbled := range []string{`\n998 d x`, `\n000 d 7`} {
		_, err := parts.DecodeState(bytes.Replace(must(k.Encode()), []byte(`\n998 d 7`), []byte(garbled), 1))
		wantError(t, err, fault.Corrupt, "garbled or out of order")
	}
}

// BenchmarkReceipts shows what 100,000 keys within their window add to a snapshot, and to a replica's start.
func BenchmarkReceipts(b *testing.B) {
	state := newKeyed().State
	for entry := range 1000 {
		e := parts.Entry{Time: epoch, Settle: &parts.Settle{}}
		for i := range 100 {
			e.Receipts = append(e.Receipts, parts.Receipt{Token: fmt.Sprintf("%022d", entry*100+i), Digest: "elevenbytes", Rows: 1})
		}
		state = must(state.Apply(&e))
	}
	data := must(state.Encode())
	for b.Loop() {
		must(parts.DecodeState(data))
	}
	b.ReportMetric(float64(len(data))/100_000, "bytes/key")
}
