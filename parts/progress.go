package parts

import "time"

// Progress tells which of a table's entries would be missed if its log were lost. Volatile parts and book-keeping
// would not.
type Progress struct {
	Changed Position  `json:"changed"` // of the last entry that changed the rows, the objects or the definition
	Time    time.Time `json:"time"`    // of that entry
	// Decided is of the last of those that left no object behind from which it could be made good, such as an alter.
	Decided Position `json:"decided"`
}

// Progress tells how far the table has come.
func (s *State) Progress() Progress { return s.progress }

// noteProgress follows an entry's step on a state that is being built.
func (s *State) noteProgress(before *State, e *Entry) {
	decided := s.definition != before.definition || e.Truncate != nil || e.Detach != nil || e.Discard != nil || e.Mutate != nil && !e.Mutate.Expiry
	if decided {
		s.progress.Decided = s.position
	}
	if decided || s.lastBlock != before.lastBlock || len(s.retired) > len(before.retired) {
		s.progress.Changed, s.progress.Time = s.position, e.Time
	}
}
