package objstore

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"
	"go.opentelemetry.io/otel/trace/noop"

	"github.com/sinter-io/sinter/internal/fault"
)

var errPlanted = errors.New("planted")

// intercepted opens a directory with the real tuning, and tells act which attempt it is in.
func intercepted(t *testing.T, act func(attempt int, call func() error) error) (s *Store, attempts *int) {
	attempts = new(int)
	return mustOpen(t, Config{
		URL: "file://" + t.TempDir(),
		Intercept: func(_ context.Context, _ Op, _ string, call func() error) error {
			*attempts++
			return act(*attempts, call)
		},
	}, defaultTuning), attempts
}

func TestBackoffGrowsToItsBound(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var times []time.Time
		s, _ := intercepted(t, func(int, func() error) error {
			times = append(times, time.Now())
			return errPlanted
		})
		if err := s.Put(t.Context(), "k", nil); !errors.Is(err, fault.Unavailable) || !errors.Is(err, errPlanted) || len(times) != 8 {
			t.Fatalf("got %v after %d attempts", err, len(times))
		}
		jittered := false
		for i, most := range []time.Duration{100, 200, 400, 800, 1600, 3200, 5000} {
			most *= time.Millisecond
			wait := times[i+1].Sub(times[i])
			if wait < most/2 || wait > most {
				t.Errorf("wait %d was %v, want %v to %v", i, wait, most/2, most)
			}
			jittered = jittered || wait != most
		}
		if !jittered {
			t.Error("the waits have no jitter")
		}
	})
}

func TestSlowFailuresGetFewerAttempts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, attempts := intercepted(t, func(int, func() error) error {
			time.Sleep(defaultTuning.stall)
			return errStalled
		})
		if err := s.Put(t.Context(), "k", nil); !errors.Is(err, fault.Unavailable) || *attempts != 3 {
			t.Fatalf("got %v after %d attempts", err, *attempts)
		}
	})
}

func TestDeadlineEndsTheBackoff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, attempts := intercepted(t, func(int, func() error) error { return errPlanted })
		ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		err := s.Put(ctx, "k", nil)
		if !errors.Is(err, context.DeadlineExceeded) || *attempts != 1 {
			t.Fatalf("got %v after %d attempts", err, *attempts)
		}
		wantError(t, err, "planted")
	})
}

func TestMissingKeyIsNotRetried(t *testing.T) {
	s, attempts := intercepted(t, func(_ int, call func() error) error { return call() })
	if _, err := s.Get(t.Context(), "k"); !errors.Is(err, ErrNotFound) || *attempts != 1 {
		t.Fatalf("got %v after %d attempts", err, *attempts)
	}
}

func TestEachCallIsOneSpan(t *testing.T) {
	spans := tracetest.NewSpanRecorder()
	otel.SetTracerProvider(sdktrace.NewTracerProvider(sdktrace.WithSpanProcessor(spans)))
	t.Cleanup(func() { otel.SetTracerProvider(noop.NewTracerProvider()) })
	s, _ := intercepted(t, func(attempt int, call func() error) error {
		if err := call(); err != nil || attempt > 1 {
			return err
		}
		return errPlanted
	})
	var observed []string
	s.observe = func(_ context.Context, op Op, bytes int64, _ time.Duration, err error) {
		observed = append(observed, fmt.Sprintf("%s %d %t", op, bytes, err == nil))
	}
	ctx, _ := otel.Tracer("test").Start(t.Context(), "caller")
	var meter Meter
	must(t, s.Put(WithMeter(ctx, &meter), "k", []byte("abc")))
	if n, requests := meter.Take(); n != 6 || requests != 2 {
		t.Errorf("metered %d bytes in %d requests", n, requests)
	}
	if n, requests := meter.Take(); n != 0 || requests != 0 {
		t.Errorf("Take left %d bytes and %d requests", n, requests)
	}
	wantError(t, s.ReadAt(ctx, "k", make([]byte, 4), 0), "ends before")
	_, err := s.Get(t.Context(), "k") // outside any trace, so it has no span
	must(t, err)
	if want := []string{"put 0 false", "put 3 true", "read 0 false", "get 3 true"}; !slices.Equal(observed, want) {
		t.Errorf("observed %q, want %q", observed, want)
	}

	ended := spans.Ended()
	if len(ended) != 2 {
		t.Fatalf("got %d spans", len(ended))
	}
	put, read := ended[0], ended[1]
	if put.Name() != "objstore.put" || len(put.Events()) != 1 || put.Status().Code == codes.Error ||
		!slices.Contains(put.Attributes(), attribute.Int64("sinter.bytes", 3)) {
		t.Errorf("the put's span is %+v", tracetest.SpanStubFromReadOnlySpan(put))
	}
	if read.Name() != "objstore.read" || read.Status().Code != codes.Error {
		t.Errorf("the read's span is %+v", tracetest.SpanStubFromReadOnlySpan(read))
	}
}
