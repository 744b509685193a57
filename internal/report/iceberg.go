package report

// Iceberg is how far a table's Iceberg table has got.
type Iceberg struct {
	Metadata   string  `json:"metadata,omitempty" doc:"The URL of the latest metadata file, once there is one."`
	Position   uint64  `json:"position" doc:"The log position whose rows the current snapshot has."`
	Snapshots  int     `json:"snapshots" doc:"Those that have not expired."`
	LagSeconds float64 `json:"lag_seconds" doc:"The age of the oldest write or merge that is not published; 0 if there is none."`
	Waiting    string  `json:"waiting,omitempty" doc:"Why the table cannot be published as it is."`
}
