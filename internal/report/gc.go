package report

// GCRequest says how far a gc goes.
type GCRequest struct {
	Now    bool `json:"now,omitempty" doc:"Sweep every orphan, however young."`
	DryRun bool `json:"dry_run,omitempty" doc:"Change nothing."`
}

// Collected is what a gc deleted, or in a dry run would delete, and what it left.
type Collected struct {
	Retired    Amount   `json:"retired" doc:"Objects that were past retention."`
	Orphans    Amount   `json:"orphans" doc:"Files of writes that were never committed."`
	Unfinished int      `json:"unfinished" doc:"Multipart uploads and temporary files that never became objects."`
	URLs       []string `json:"urls" doc:"Of the retired objects and orphans, up to 1,000."`
	Kept       []Kept   `json:"kept"`
}

// Amount counts objects.
type Amount struct {
	Objects int   `json:"objects"`
	Bytes   int64 `json:"bytes"`
}

// Kept is objects that are no longer or not yet the table's, and that a gc left for one reason.
type Kept struct {
	Reason  string `json:"reason" doc:"retention, iceberg, reads, recent, foreign or unlisted."`
	Objects int    `json:"objects"`
	Bytes   int64  `json:"bytes"`
	Detail  string `json:"detail"`
}

// DiscardRequest gives up an object that is damaged or missing.
type DiscardRequest struct {
	Object string `json:"object" doc:"Its URL or file name."`
}
