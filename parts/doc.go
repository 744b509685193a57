// Package parts is the model of a table: part names, log entries, and the state that the entries add up to.
//
// It does no I/O and reads no clock. A [State] is immutable, and [State.Apply] is the only way from one to the next.
// Whoever keeps the log must:
//
//   - apply an entry before appending it, and append it only if that succeeds and the log has not moved;
//   - put an entry's objects in the store before appending it;
//   - delete an object only once a [Retirement] lists it as garbage, or the log has refused its entry for certain.
//
// A [View] adds what the log does not know: which volatile parts are materialized, and where.
package parts
