// Package outcome is what the simulated world tells the command that runs it.
package outcome

// Outcome is what came of one seed.
type Outcome struct {
	Seed    uint64 `json:"seed"`
	Failure string `json:"failure,omitempty"`
	// Trace is a hash of every call, fault and entry, with its time. A replay has the same.
	Trace   uint64         `json:"trace"`
	Seconds float64        `json:"seconds"` // on the simulated clock
	Counts  map[string]int `json:"counts"`  // of what happened, to show what the seeds reach
}
