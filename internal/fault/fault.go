// Package fault holds the few classes of error that callers branch on with [errors.Is].
package fault

import "fmt"

// Class is a kind of failure.
type Class string

// The classes.
const (
	Invalid     Class = "invalid input"   // the request or data is wrong, and would be refused again
	NotFound    Class = "not found"       // a table, part or object does not exist
	Conflict    Class = "conflict"        // the state moved on, or already holds something else
	OverLimit   Class = "over a limit"    // input is larger or deeper than a stated limit
	Corrupt     Class = "corrupt"         // bytes are damaged, or an invariant is broken
	TooNew      Class = "newer format"    // written by a later version of Sinter
	Busy        Class = "busy"            // back-pressure: try again later
	Unavailable Class = "unavailable"     // etcd, the store or a peer did not answer; nothing was applied
	Unknown     Class = "unknown outcome" // a write may have happened, or may still happen
)

func (c Class) Error() string { return string(c) }

// Errorf formats an error of this class. The class adds nothing to the message.
func (c Class) Errorf(format string, args ...any) error { return c.Wrap(fmt.Errorf(format, args...)) }

// Wrap puts an error in this class, and returns nil for nil.
func (c Class) Wrap(err error) error {
	if err == nil {
		return nil
	}
	return &classed{class: c, err: err}
}

type classed struct {
	class Class
	err   error
}

func (e *classed) Error() string { return e.err.Error() }

// Unwrap lists the class first, so that errors.As finds the outermost one.
func (e *classed) Unwrap() []error { return []error{e.class, e.err} }
