package attach

import "strings"

const (
	// RecoveredFolder is where in the store a recovery puts the objects that are newer than what it knows, as
	// RECOVERY/TABLE/FILE. They can always be attached from there. Those that would double rows are one folder further
	// down, under a name that an attach of the table's folder passes over.
	RecoveredFolder = "recovered"
	// DeletesSuffix ends the name of such an object if it holds keys to delete.
	DeletesSuffix = ".deletes.parquet"
)

func (s *Sources) recovered(f file) bool {
	return f.store == s.own && strings.HasPrefix(f.Key, RecoveredFolder+"/")
}

func (s *Sources) offered(f file) bool { return s.recovered(f) && strings.Count(f.Key, "/") == 3 }
