package report

// GCRequest says how far a gc goes.
type GCRequest struct {
	Now    bool `json:"now,omitempty"` // sweep every orphan, however young
	DryRun bool `json:"dry_run,omitempty"`
}

// Collected is what a gc deleted, or in a dry run would delete, and what it left.
type Collected struct {
	Retired Amount `json:"retired"` // objects that were past retention
	Orphans Amount `json:"orphans"` // objects that the log does not refer to
	// Unfinished counts multipart uploads and temporary files that never became objects.
	Unfinished int `json:"unfinished"`
	// URLs are those of the retired objects and orphans, up to 1,000.
	URLs []string `json:"urls"`
	Kept []Kept   `json:"kept"`
}

// Amount counts objects.
type Amount struct {
	Objects int   `json:"objects"`
	Bytes   int64 `json:"bytes"`
}

// Kept is objects that are no longer or not yet the table's, and that a gc left for one reason.
type Kept struct {
	Reason  string `json:"reason"` // retention, iceberg, reads, recent or foreign
	Objects int    `json:"objects"`
	Bytes   int64  `json:"bytes"`
	Detail  string `json:"detail"`
}
