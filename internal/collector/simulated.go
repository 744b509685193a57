//go:build simulation

package collector

import "time"

// SweepEvery has the collectors that start from now on sweep within a simulation's few minutes.
func SweepEvery(d time.Duration) { defaultPace.sweep = d }
