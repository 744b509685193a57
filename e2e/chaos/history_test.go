package chaos

import (
	"errors"
	"fmt"
	"hash/maphash"
	"math"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/anishathalye/porcupine"
)

// never is when a write returns whose outcome is unknown: it may take effect at any later time, or not at all.
const never = time.Duration(math.MaxInt64)

// span is when a client waited for an operation, counted from the start of the run.
type span struct {
	client    int
	call, ret time.Duration
}

// write is an insert or a delete, from its first try to the one that was acknowledged. They share an idempotency key.
type write struct {
	span
	number int
	hot    []int
	target *write // of a delete: the insert whose first row it takes
}

func (w *write) rows() (rows []row) {
	for _, key := range w.hot {
		rows = append(rows, row{key, w.number})
	}
	if w.target != nil {
		return append(rows, row{ownKey(w.target.number, 0), w.number})
	}
	for n := range ownRows {
		rows = append(rows, row{ownKey(w.number, n), w.number})
	}
	return rows
}

func (w *write) String() string {
	if w.target != nil {
		return fmt.Sprintf("delete %d of the keys %v and a row of insert %d", w.number, w.hot, w.target.number)
	}
	return fmt.Sprintf("insert %d with the keys %v", w.number, w.hot)
}

// contents says exactly which rows a table holds, in a form that is small and can be compared.
type contents struct {
	// copies has a byte for each write: how often it was applied, or torn. It has no zeros at its end.
	copies string
	// hot lists for each hot key the inserts whose rows it has, in the order of a scan.
	hot [hotKeys]string
}

// torn stands for an insert of whose rows some are there more often than others.
const torn = 255

func (c contents) copiesOf(w *write) byte {
	if w.number >= len(c.copies) {
		return 0
	}
	return c.copies[w.number]
}

// after is the model: what a table holds after one more write.
func (c contents) after(w *write, upsert bool) contents {
	copies := make([]byte, max(len(c.copies), w.number+1))
	copy(copies, c.copies)
	copies[w.number]++
	c.copies = string(copies)
	for _, key := range w.hot {
		if upsert || w.target != nil {
			c.hot[key] = ""
		}
		if w.target == nil {
			c.hot[key] += fmt.Sprint(w.number, " ")
		}
	}
	return c
}

// scan is a read of a whole table that was answered.
type scan struct {
	span
	saw contents
}

// history is what the clients of one table did and saw.
type history struct {
	upsert bool

	mu      sync.Mutex
	writes  []*write
	scans   []scan
	targets []*write // acknowledged inserts that no delete has taken a row of
}

// begin numbers a write that is about to be sent. It is a delete if that is asked for and there is a row for it.
func (h *history) begin(client int, now time.Duration, hot []int, deletes bool) *write {
	h.mu.Lock()
	defer h.mu.Unlock()
	w := &write{span: span{client, now, never}, number: len(h.writes), hot: hot}
	if n := len(h.targets); deletes && n > 0 {
		// By turns an old row, which is in a merged part, and a new one.
		i := w.number % 2 * (n - 1)
		w.target = h.targets[i]
		h.targets = slices.Delete(h.targets, i, i+1)
		// The model needs the insert to come first.
		w.call = max(w.call, w.target.ret+1)
	}
	h.writes = append(h.writes, w)
	return w
}

func (h *history) acknowledge(w *write, now time.Duration) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if w.ret = now; w.target == nil {
		h.targets = append(h.targets, w)
	}
}

// observe records a scan. It fails for a row that no insert has sent.
func (h *history) observe(when span, rows []row) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	var saw contents
	own := make([][ownRows]byte, len(h.writes))
	for _, r := range rows {
		if r.origin < 0 || r.origin >= len(h.writes) || h.writes[r.origin].target != nil || !slices.Contains(h.writes[r.origin].rows(), r) {
			return fmt.Errorf("no insert has the row %v", r)
		}
		if r.key < hotKeys {
			saw.hot[r.key] += fmt.Sprint(r.origin, " ")
		} else {
			own[r.origin][r.key/ownStride-1]++
		}
	}
	copies := make([]byte, len(h.writes))
	for _, w := range h.writes {
		if t := w.target; t != nil && own[t.number][0] == 0 && own[t.number][1] > 0 {
			copies[w.number], own[t.number][0] = 1, own[t.number][1]
		}
	}
	for number, counts := range own {
		if least, most := slices.Min(counts[:]), slices.Max(counts[:]); least != most {
			copies[number] = torn
		} else if most > 0 {
			copies[number] = most
		}
	}
	saw.copies = strings.TrimRight(string(copies), "\x00")
	h.scans = append(h.scans, scan{when, saw})
	return nil
}

func (h *history) model() porcupine.Model {
	seed := maphash.MakeSeed()
	return porcupine.Model{
		Init: func() any { return contents{} },
		Step: func(state, input, output any) (bool, any) {
			if w, ok := input.(*write); ok {
				return true, state.(contents).after(w, h.upsert)
			}
			return state == output, state
		},
		Hash: func(state any) uint64 { return maphash.Comparable(seed, state.(contents)) },
		DescribeOperation: func(input, output any) string {
			if w, ok := input.(*write); ok {
				return w.String()
			}
			return fmt.Sprintf("scan: %q", output.(contents).hot)
		},
		DescribeState: func(state any) string { return fmt.Sprintf("%q", state.(contents).hot) },
	}
}

// seen reports whether any scan shows a write.
func (h *history) seen(w *write) bool {
	return slices.ContainsFunc(h.scans, func(s scan) bool { return s.saw.copiesOf(w) > 0 })
}

func (h *history) operations() (ops []porcupine.Operation) {
	for _, w := range h.writes {
		// A write shows in every scan after it. So one in doubt that no scan shows can only come after them all, where
		// it changes nothing, and each that stayed would double the search.
		if w.ret != never || h.seen(w) {
			ops = append(ops, porcupine.Operation{ClientId: w.client, Input: w, Call: int64(w.call), Return: int64(w.ret)})
		}
	}
	for _, s := range h.scans {
		ops = append(ops, porcupine.Operation{ClientId: s.client, Output: s.saw, Call: int64(s.call), Return: int64(s.ret)})
	}
	return ops
}

var errNotLinearizable = errors.New("no order of the writes explains the scans")

// check requires the history to be linearizable, with the whole table as one object. If it is not, it draws it in a file.
func (h *history) check(drawing string) error {
	model, ops := h.model(), h.operations()
	switch porcupine.CheckOperationsTimeout(model, ops, patience) {
	case porcupine.Ok:
		return nil
	case porcupine.Unknown:
		return fmt.Errorf("porcupine did not get through %d operations in %v", len(ops), patience)
	}
	_, info := porcupine.CheckOperationsVerbose(model, ops, patience)
	return errors.Join(fmt.Errorf("%w; see %s", errNotLinearizable, drawing), h.exactlyOnce(), porcupine.VisualizePath(model, info, drawing))
}

// exactlyOnce requires of each scan that it has every write that was acknowledged before it began, and none twice or in
// part. Linearizability implies that, but this can name the write.
func (h *history) exactlyOnce() error {
	for _, s := range h.scans {
		for _, w := range h.writes {
			var wrong string
			switch n := s.saw.copiesOf(w); {
			case n == torn:
				wrong = "has only part of"
			case n > 1:
				wrong = fmt.Sprintf("has %d copies of", n)
			case n == 0 && w.ret < s.call:
				wrong = "lacks the acknowledged"
			default:
				continue
			}
			return fmt.Errorf("the scan by client %d at %v %s %v, sent at %v", s.client, s.call, wrong, w, w.call)
		}
	}
	return nil
}
