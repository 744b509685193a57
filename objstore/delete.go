package objstore

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"go.opentelemetry.io/otel/attribute"
)

const (
	deleteBatch   = 1000 // the most that DeleteObjects takes
	namedFailures = 10
)

// Delete removes objects, in batches. A missing key is no error. A key that the store refuses does not stop the
// rest; the error counts such keys and names the first ten. If any key is invalid, nothing is deleted.
func (s *Store) Delete(ctx context.Context, keys ...string) error {
	if len(keys) == 0 {
		return nil
	}
	return s.traced(ctx, "delete", "", func(ctx context.Context) error {
		full := make([]string, len(keys))
		for i, key := range keys {
			if err := s.location.checkKey(key); err != nil {
				return fmt.Errorf("%s: %w; nothing was deleted", printable(key), err)
			}
			full[i] = s.location.prefix + key
		}
		var refused []keyError
		for batch := range slices.Chunk(full, deleteBatch) {
			failed, err := s.deleteBatch(ctx, batch)
			refused = append(refused, failed...)
			if err != nil {
				return errors.Join(err, s.describeFailures(refused))
			}
		}
		return s.describeFailures(refused)
	}, attribute.Int("sinter.keys", len(keys)))
}

// deleteBatch tries again with just the keys whose failure may pass, and returns those refused for good.
func (s *Store) deleteBatch(ctx context.Context, pending []string) (refused []keyError, err error) {
	err = s.retry(ctx, OpDelete, strings.TrimPrefix(pending[0], s.location.prefix), func() error {
		if len(pending) == 0 {
			return nil
		}
		failed, err := s.driver.remove(ctx, pending)
		if err != nil {
			return err
		}
		var passing []keyError
		asked := pending
		pending = nil
		for _, failure := range failed {
			switch {
			case errors.Is(failure.err, ErrNotFound):
			case !slices.Contains(asked, failure.key):
				// A reply must never widen what is deleted.
				refused = append(refused, failure)
			case retryable(failure.err):
				passing = append(passing, failure)
				pending = append(pending, failure.key)
			default:
				refused = append(refused, failure)
			}
		}
		return s.describeFailures(passing)
	})
	return refused, err
}

func (s *Store) describeFailures(failures []keyError) error {
	if len(failures) == 0 {
		return nil
	}
	var named []error
	for _, failure := range failures[:min(len(failures), namedFailures)] {
		key := strings.TrimPrefix(failure.key, s.location.prefix)
		named = append(named, fmt.Errorf("%s: %w", printable(key), failure.err))
	}
	return fmt.Errorf("%d of the keys were not deleted: %w", len(failures), errors.Join(named...))
}
