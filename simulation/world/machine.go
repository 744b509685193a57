//go:build simulation

package main

import (
	"time"
	_ "unsafe" // for go:linkname
)

// These come from the patches that the simulation's build makes to the standard library.

// runSeeded runs f and all that it starts on a fake clock, one goroutine at a time, in an order that the seed decides.
// It panics if they are all stuck, or if any is left when f returns.
//
//go:linkname runSeeded runtime.simRun
func runSeeded(seed uint64, f func())

// setSkew sets the clock of this goroutine, and of those that it starts.
//
//go:linkname setSkew runtime.simSetSkew
func setSkew(time.Duration)

//go:linkname trueNanoseconds runtime.simNow
func trueNanoseconds() int64

// diskHook comes before each call to the file system. Only a rename has a second path.
//
//go:linkname diskHook os.simHook
var diskHook func(op, path, to string) error

func trueTime() time.Time { return time.Unix(0, trueNanoseconds()) }
