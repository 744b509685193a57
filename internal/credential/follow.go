package credential

import (
	"log/slog"
	"sync"
	"time"
)

// recheckAfter keeps a flood of handshakes from becoming a flood of reads.
const recheckAfter = time.Second

// Followed is what some files hold, as they are renewed.
type Followed[T any] struct {
	read func() (T, error)

	mu        sync.Mutex
	current   T
	checked   time.Time
	complaint string // what was last logged about the files
}

func follow[T any](read func() (T, error)) (*Followed[T], error) {
	current, err := read()
	if err != nil {
		return nil, err
	}
	return &Followed[T]{read: read, current: current, checked: time.Now()}, nil
}

// Current returns what the files hold. While they make no sense, as between the two writes that renew a certificate
// and its key, it returns what they held before.
func (f *Followed[T]) Current() T {
	f.mu.Lock()
	defer f.mu.Unlock()
	if time.Since(f.checked) < recheckAfter {
		return f.current
	}
	f.checked = time.Now()
	if renewed, err := f.read(); err == nil {
		f.current, f.complaint = renewed, ""
	} else if err.Error() != f.complaint {
		f.complaint = err.Error()
		slog.Warn("cannot read renewed certificates, so the earlier ones stay in use", "error", err)
	}
	return f.current
}
