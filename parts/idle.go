package parts

import "time"

// longestRhythm is how many times upload_idle a pause may last, and still be expected again.
const longestRhythm = 60

// noteInsert records the time of an insert in a set that is being built.
func (s *Set) noteInsert(at time.Time, settings *Settings) {
	switch gap := at.Sub(s.LastInsert); {
	case s.LastInsert.IsZero() || gap < 0:
	case gap/longestRhythm > settings.UploadIdle:
		s.Pauses = [2]time.Duration{}
	case gap >= settings.UploadIdle:
		s.Pauses = [2]time.Duration{s.Pauses[1], gap}
	default: // a steady stream makes them forgotten, and a short burst does not
		s.Pauses = [2]time.Duration{max(s.Pauses[0]-gap/4, 0), max(s.Pauses[1]-gap/4, 0)}
	}
	s.LastInsert = at
}

// IdleAt is when no more inserts are to be expected, if none comes until then. That is after upload_idle, unless the
// partition has twice come back from a longer pause: to finish it off after each batch would rewrite it each time.
func (s *Set) IdleAt(uploadIdle time.Duration) time.Time {
	pause := min(s.Pauses[0], s.Pauses[1])
	if pause/longestRhythm > uploadIdle { // the setting has been lowered
		pause = 0
	}
	return s.LastInsert.Add(max(uploadIdle, 2*pause))
}
