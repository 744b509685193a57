package report

// AttachRequest takes in Parquet files that are already in a store.
type AttachRequest struct {
	Sources []string `json:"sources" doc:"URLs of files, folders or globs, below a prefix that the operator has allowed."`
}

// Attached says what came of each file.
type Attached struct {
	Rows      int64     `json:"rows"`
	Copied    int       `json:"copied" doc:"Files that the store copied as they were."`
	Rewritten int       `json:"rewritten"`
	Skipped   int       `json:"skipped" doc:"Files that had been attached before."`
	Failed    int       `json:"failed" doc:"Files that do not fit the table, of which nothing was taken."`
	Failures  []Failure `json:"failures" doc:"The first hundred of those."`
}

// Failure is a file that could not be attached.
type Failure struct {
	URL   string `json:"url"`
	Error string `json:"error"`
}

// DetachRequest hands a partition out.
type DetachRequest struct {
	Partition string `json:"partition" doc:"In a table without partitions it is called all."`
}

// Detached is the plain Parquet files that hold the rows of a partition, which the table has no longer.
type Detached struct {
	Folder string   `json:"folder" doc:"Its URL. Sinter never deletes it."`
	Files  []string `json:"files" doc:"In key order."`
}
