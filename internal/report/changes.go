package report

import "time"

// Changed acknowledges a delete, update, truncate or alter. Every later read reflects it.
type Changed struct {
	Position  uint64 `json:"position" doc:"Of its log entry. A scan at the position before sees the table as it was."`
	Duplicate bool   `json:"duplicate" doc:"An earlier request with the same idempotency key had made the change."`
}

// DeleteRequest deletes by a predicate.
type DeleteRequest struct {
	Where string `json:"where" doc:"A SQL predicate."`
}

// UpdateRequest updates by a predicate.
type UpdateRequest struct {
	Set   []string `json:"set" doc:"Assignments, each as COL = EXPR."`
	Where string   `json:"where" doc:"A SQL predicate."`
}

// TruncateRequest removes all rows.
type TruncateRequest struct {
	Partition string `json:"partition,omitempty" doc:"Only this partition."`
}

// AlterRequest changes a table. Its steps apply together, in the order of these fields.
type AlterRequest struct {
	DropColumns   []string          `json:"drop_columns,omitempty"`
	RenameColumns map[string]string `json:"rename_columns,omitempty" doc:"Old name to new."`
	WidenColumns  []string          `json:"widen_columns,omitempty" doc:"Each as NAME TYPE."`
	AddColumns    []string          `json:"add_columns,omitempty" doc:"Each as NAME TYPE."`
	Settings      Settings          `json:"settings,omitempty" doc:"The value default resets one."`
}

// Mutation is the progress of an update, or a delete by predicate.
type Mutation struct {
	Position  uint64    `json:"position"`
	Time      time.Time `json:"time"`
	Text      string    `json:"text"`
	PartsLeft int       `json:"parts_left" doc:"Normal parts that it may still alter."`
	BytesLeft int64     `json:"bytes_left"`
}
