package objstore

import (
	"context"

	"github.com/sinter-io/sinter/internal/fault"
)

func (s *Store) openBucket(context.Context, Config) error {
	return fault.Invalid.Errorf("this build has no S3 driver; use a file:// store")
}
