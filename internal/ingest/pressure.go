package ingest

import (
	"context"
	"time"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/parts"
)

const longestDelay = time.Second

// holdBack slows inserts down, and in the end refuses them, while merges are behind in a partition that they go to.
func holdBack(ctx context.Context, state *parts.State, partitions map[parts.Partition]bool) error {
	delay, err := pressure(state, partitions)
	if err != nil || delay == 0 {
		return err
	}
	select {
	case <-time.After(delay):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func pressure(state *parts.State, partitions map[parts.Partition]bool) (delay time.Duration, err error) {
	settings := state.Settings()
	for partition := range partitions {
		small := state.SmallParts(partition)
		switch {
		case small >= settings.RejectInsertsAt:
			return 0, fault.Busy.Errorf("partition %s has %d small active parts, and reject_inserts_at is %d; "+
				"wait for merges to catch up, run `sinter merge`, or send larger batches", partition, small, settings.RejectInsertsAt)
		case small >= settings.DelayInsertsAt && settings.AutoMerge: // with no merges to wait for, a delay is no use
			share := float64(small-settings.DelayInsertsAt+1) / float64(settings.RejectInsertsAt-settings.DelayInsertsAt)
			delay = max(delay, time.Duration(share*float64(longestDelay)))
		}
	}
	return delay, nil
}
