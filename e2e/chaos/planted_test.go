package chaos

import (
	"errors"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

// story writes a history by hand, one operation after another.
type story struct {
	t *testing.T
	*history
	now time.Duration
}

func (s *story) tick() time.Duration {
	s.now += time.Second
	return s.now
}

// send begins a write that stays in doubt unless it is acknowledged.
func (s *story) send(deletes bool, hot ...int) *write { return s.begin(0, s.tick(), hot, deletes) }

func (s *story) ack(w *write) *write {
	s.acknowledge(w, s.tick())
	return w
}

func (s *story) insert(hot ...int) *write { return s.ack(s.send(false, hot...)) }

// rowsAfter is a plain table: what it holds after these writes.
func (s *story) rowsAfter(writes ...*write) (table []row) {
	for _, w := range writes {
		for _, r := range w.rows() {
			if s.upsert || w.target != nil {
				table = slices.DeleteFunc(table, func(old row) bool { return old.key == r.key })
			}
			if w.target == nil {
				table = append(table, r)
			}
		}
	}
	slices.SortStableFunc(table, compareRows)
	return table
}

// scanGives records a scan that is answered with these rows.
func (s *story) scanGives(table []row) {
	rows, err := fromCSV(toCSV(table))
	if err == nil {
		err = s.observe(span{1, s.tick(), s.tick()}, rows)
	}
	if err != nil {
		s.t.Fatal(err)
	}
}

func (s *story) scanShows(writes ...*write) { s.scanGives(s.rowsAfter(writes...)) }

func TestCheckerOnPlantedHistories(t *testing.T) {
	const legal, illegal = "", "no order"
	for _, c := range []struct {
		name, verdict string
		tell          func(s *story)
	}{
		{"writes in turn", legal, func(s *story) {
			a, b := s.insert(0, 1), s.insert(1, 2)
			s.scanShows(a, b)
			d, c := s.ack(s.send(true, 1)), s.insert(1)
			s.scanShows(a, b, d, c)
		}},
		{"concurrent writes in either order", legal, func(s *story) {
			a, b := s.send(false, 0), s.send(false, 0)
			s.ack(a)
			s.ack(b)
			s.scanShows(b, a)
		}},
		{"a write in doubt that never lands", legal, func(s *story) {
			a := s.insert(0)
			s.send(false, 0)
			s.send(true, 0)
			s.scanShows(a)
		}},
		{"writes in doubt that land late", legal, func(s *story) {
			a := s.insert(0)
			b, d, c := s.send(false, 0), s.send(true, 0), s.insert(0)
			s.scanShows(a, c)
			s.scanShows(a, c, d, b)
		}},
		{"a lost write", "lacks the acknowledged insert 1", func(s *story) {
			a, b, c := s.insert(0), s.insert(0), s.insert(0)
			s.scanShows(a, b, c)
			s.scanShows(a, c)
		}},
		{"a lost delete", "lacks the acknowledged delete 1", func(s *story) {
			a := s.insert(0)
			s.ack(s.send(true, 3))
			s.scanShows(a)
		}},
		{"a doubled batch", illegal, func(s *story) {
			a, b := s.insert(0), s.insert(0)
			s.scanShows(a, b, a)
		}},
		{"a doubled batch that was in doubt", "2 copies of insert 0", func(s *story) {
			rows := s.rowsAfter(s.send(false))
			s.scanGives(slices.SortedFunc(slices.Values(slices.Concat(rows, rows)), compareRows))
		}},
		{"a doubled delete", illegal, func(s *story) {
			a := s.insert(0)
			d, b := s.ack(s.send(true, 0)), s.insert(0)
			s.scanShows(a, d, b, d)
		}},
		{"half a batch", "only part of insert 0", func(s *story) {
			s.scanGives(s.rowsAfter(s.send(false))[:ownRows/2])
		}},
		{"a stale read", "lacks the acknowledged insert 1", func(s *story) {
			a, b := s.insert(0), s.insert(1)
			s.scanShows(a)
			s.scanShows(a, b)
		}},
		{"a read that goes back on a write in doubt", illegal, func(s *story) {
			a := s.send(false, 0)
			s.scanShows(a)
			s.scanShows()
		}},
		{"writes in the wrong order", illegal, func(s *story) {
			a, b := s.insert(0), s.insert(0)
			s.scanShows(b, a)
		}},
		{"a merge that changes the order of concurrent writes", illegal, func(s *story) {
			a, b := s.send(false, 0), s.send(false, 0)
			s.scanShows(a, b)
			s.scanShows(b, a)
		}},
		{"a deleted row that comes back", illegal, func(s *story) {
			a := s.insert(0)
			s.scanGives(append([]row{{0, a.number}}, s.rowsAfter(a, s.ack(s.send(true, 0)))...))
		}},
	} {
		t.Run(c.name, func(t *testing.T) {
			for _, upsert := range []bool{false, true} {
				s := &story{t: t, history: &history{upsert: upsert}}
				c.tell(s)
				err := s.check(filepath.Join(t.TempDir(), "history.html"))
				if c.verdict == legal && err == nil || c.verdict != legal && errors.Is(err, errNotLinearizable) && strings.Contains(err.Error(), c.verdict) {
					continue
				}
				t.Errorf("with upsert=%v, got %v, want %q", upsert, err, c.verdict)
			}
		})
	}
}

func TestRowsThatNobodySentAreCaught(t *testing.T) {
	s := &story{t: t, history: &history{}}
	rows := s.rowsAfter(s.insert(0))
	if s.observe(span{}, []row{{1, 0}}) == nil || s.observe(span{}, []row{{0, 1}}) == nil {
		t.Error("a made-up row passed")
	}
	if _, err := fromCSV([]byte(strings.Replace(string(toCSV(rows)), ",x", ",y", 1))); err == nil {
		t.Error("a changed payload passed")
	}
	slices.Reverse(rows)
	if _, err := fromCSV(toCSV(rows)); err == nil {
		t.Error("rows out of order passed")
	}
}
