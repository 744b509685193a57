package object

import (
	"cmp"

	"github.com/sinter-io/sinter/internal/fault"
)

// Room is the memory that a server has for reading a user's file. Its zero value leaves only this package's limits.
type Room struct {
	// Row is the most that one decoded row may take, if that is less than [MaxRowBytes].
	Row int
	// Hold is told how much a reader is about to hold in all, besides the batches that it hands over. An error ends the read.
	Hold func(bytes int64) error
}

// RowLimit is the most that one decoded row may take.
func (r Room) RowLimit() int { return min(cmp.Or(r.Row, MaxRowBytes), MaxRowBytes) }

// RowTooLarge is the error for a row beyond [Room.RowLimit].
func (r Room) RowTooLarge() error {
	return fault.OverLimit.Errorf("a row takes more memory than the limit of %d MiB%s", r.RowLimit()>>20, r.Advice(MaxRowBytes))
}

// Advice ends an error about a row, if it is the room and not the fixed limit that the row is beyond.
func (r Room) Advice(fixed int) string {
	if r.RowLimit() >= fixed {
		return ""
	}
	return "; a larger --memory-limit on the server raises that"
}

// Take asks for room to hold so many bytes in all.
func (r Room) Take(bytes int64) error {
	if r.Hold == nil {
		return nil
	}
	return r.Hold(bytes)
}

// allowance is the memory that the columns of one reader may still take.
type allowance struct {
	left int // of MaxPageMemory
	room Room
	base int64 // what the reader holds besides pages and dictionaries
}

// hold asks the room for what the reader has, and so much more.
func (a *allowance) hold(more int) error {
	return a.room.Take(a.base + int64(MaxPageMemory-a.left+more))
}

// claim is what has been taken from an allowance for one purpose.
type claim struct {
	from *allowance
	size int
}

func (c *claim) add(size int) error {
	if size > c.from.left {
		return errPageMemory
	}
	if err := c.from.hold(size); err != nil {
		return err
	}
	c.from.left, c.size = c.from.left-size, c.size+size
	return nil
}

func (c *claim) drop() { c.from.left, c.size = c.from.left+c.size, 0 }
