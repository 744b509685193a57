package objstore

import (
	"context"
	"sync"
)

// Meter counts write requests and the bytes of their bodies: each attempt at a PUT, and at the POSTs that begin and
// complete a multipart upload. Reads and deletes do not count. A directory counts one request for each file.
//
// The zero Meter is ready, and safe for concurrent use.
type Meter struct {
	mu              sync.Mutex
	bytes, requests int64
}

type meterKey struct{}

// WithMeter returns a context whose writes are counted by m, in place of any meter that ctx had.
func WithMeter(ctx context.Context, m *Meter) context.Context {
	return context.WithValue(ctx, meterKey{}, m)
}

// Add adds to the counts.
func (m *Meter) Add(bytes, requests int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.bytes += bytes
	m.requests += requests
}

// Take returns the counts and sets them to zero.
func (m *Meter) Take() (bytes, requests int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	bytes, requests = m.bytes, m.requests
	m.bytes, m.requests = 0, 0
	return bytes, requests
}

func count(ctx context.Context, bytes, requests int64) {
	if m, _ := ctx.Value(meterKey{}).(*Meter); m != nil {
		m.Add(bytes, requests)
	}
}
