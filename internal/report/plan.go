package report

// Plan is what the policies would do now, and what is under way.
type Plan struct {
	Position  uint64       `json:"position"`
	AutoMerge bool         `json:"auto_merge"`
	Policies  []PolicyPlan `json:"policies" doc:"In the order in which they run."`
	Running   []Running    `json:"running" doc:"The active volatile parts."`
}

// PolicyPlan is one policy's choice.
type PolicyPlan struct {
	Policy string  `json:"policy"`
	Reason string  `json:"reason" doc:"What it would do, or why it does nothing."`
	Merges []Merge `json:"merges"`
}

// Running is a merge that the log has agreed on, and that is not in the store yet.
type Running struct {
	Name     string  `json:"name"`
	Policy   string  `json:"policy"`
	Holder   string  `json:"holder"`
	Stage    string  `json:"stage" enum:"materializing,materialized,checking,uploading"`
	Rows     int64   `json:"rows"`
	Bytes    int64   `json:"bytes"`
	Progress float64 `json:"progress" doc:"The share of it that is materialized, as far as the replica that answers knows."`
	Reason   string  `json:"reason" doc:"The upload rule that holds, if one does."`
}

// PolicyTotals is what one policy has merged over a table's life.
type PolicyTotals struct {
	Merges int64 `json:"merges"`
	Bytes  int64 `json:"bytes" doc:"Of their sources."`
}

// Cost is what a table costs in the store, in dollars at the prices of its settings.
type Cost struct {
	Writes           float64 `json:"writes" doc:"All write requests so far, and their bytes."`
	StoragePerMonth  float64 `json:"storage_per_month" doc:"The live and retired objects."`
	EveryMergeBytes  int64   `json:"every_merge_bytes" doc:"An estimate of store_write_bytes if every merge had been uploaded."`
	EveryMergeWrites float64 `json:"every_merge_writes" doc:"An estimate of writes in that case."`
}
