package objstore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/trace"

	"github.com/sinter-io/sinter/internal/fault"
)

// Op is a kind of driver call, as Config.Intercept and Config.Observe see it.
type Op string

// The driver calls.
const (
	OpPut      Op = "put"      // Put, and an Upload that takes one request
	OpGet      Op = "get"      // Get
	OpRead     Op = "read"     // ReadAt
	OpStat     Op = "stat"     // Stat, and an Upload that checks on its completion
	OpList     Op = "list"     // one page of List or ListUnfinished
	OpDelete   Op = "delete"   // one batch of Delete
	OpBegin    Op = "begin"    // the start of a multipart upload
	OpPiece    Op = "piece"    // one piece of it
	OpComplete Op = "complete" // its completion
	OpAbort    Op = "abort"    // its abandonment
)

// permanentError is a failure that has no class and that another attempt would only repeat.
type permanentError struct{ error }

func (e *permanentError) Unwrap() error { return e.error }

func permanent(err error) error {
	if err == nil {
		return nil
	}
	return &permanentError{err}
}

func retryable(err error) bool {
	if _, ok := errors.AsType[*permanentError](err); ok {
		return false
	}
	class, ok := errors.AsType[fault.Class](err)
	return !ok || class == fault.Unavailable || class == fault.Busy || class == fault.Unknown
}

// retry makes a driver call until it works, fails for good or runs out of attempts. Every call is safe to repeat.
func (s *Store) retry(ctx context.Context, op Op, key string, call func() error) error {
	return s.transfer(ctx, op, key, new(int64), call)
}

// transfer is retry for a call that moves bytes. Their number is read once the call has worked.
func (s *Store) transfer(ctx context.Context, op Op, key string, size *int64, call func() error) error {
	var firstFailure time.Time
	wait := s.tuning.firstWait
	for attempt := 1; ; attempt++ {
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := s.ask(ctx, op, false); err != nil {
			return err
		}
		err := s.attempt(ctx, op, key, size, call)
		switch {
		case err == nil:
			return s.ask(ctx, op, true)
		case ctx.Err() != nil:
			return ctx.Err()
		case !retryable(err):
			return err
		case attempt == 1:
			firstFailure = time.Now()
		}
		if attempt >= s.tuning.attempts || time.Since(firstFailure) >= s.tuning.patience {
			return fault.Unavailable.Errorf("gave up after %d attempts; check that the store is up and in reach: %w",
				attempt, err)
		}
		trace.SpanFromContext(ctx).AddEvent("retry", trace.WithAttributes(
			attribute.String("sinter.op", string(op)), attribute.String("exception.message", err.Error())))
		// Jitter keeps replicas that failed together from coming back together.
		if stopped := sleep(ctx, wait/2+rand.N(wait/2+1)); stopped != nil {
			return fmt.Errorf("%w while waiting to try again after: %s", stopped, err.Error())
		}
		wait = min(2*wait, s.tuning.longestWait)
	}
}

func (s *Store) attempt(ctx context.Context, op Op, key string, size *int64, call func() error) (err error) {
	began := time.Now()
	if s.intercept != nil {
		err = s.intercept(ctx, op, key, call)
	} else {
		err = call()
	}
	switch {
	case s.observe == nil:
	case err == nil:
		s.observe(ctx, op, *size, time.Since(began), nil)
	default:
		s.observe(ctx, op, 0, time.Since(began), cmp.Or(ctx.Err(), err))
	}
	return err
}

func sleep(ctx context.Context, d time.Duration) error {
	if d <= 0 {
		return ctx.Err()
	}
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
