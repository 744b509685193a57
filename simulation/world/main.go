//go:build simulation

// World runs whole clusters from seeds, and prints a line of JSON for each. It exits at the first that fails. It only
// links with the patches that `go run ./simulation` builds it with.
package main

import (
	"flag"
	"log"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/pprof"
)

func main() {
	first, last := flag.Uint64("first", 1, "the first seed"), flag.Uint64("last", 1, "the last seed")
	dir := flag.String("dir", "", "an empty folder for the replicas' disks")
	verbose := flag.Bool("v", false, "print every call, entry and log line")
	profile := flag.String("cpuprofile", "", "write a profile to this file")
	flag.Parse()
	if *dir == "" {
		log.Fatal("-dir is needed")
	}
	if *profile != "" {
		f, err := os.Create(*profile)
		if err == nil {
			err = pprof.StartCPUProfile(f)
		}
		if err != nil {
			log.Fatal(err)
		}
		defer pprof.StopCPUProfile()
	}
	// A second processor would reorder goroutines, and so would a collection within a run.
	runtime.GOMAXPROCS(1)
	debug.SetGCPercent(-1)
	debug.SetMemoryLimit(4 << 30)
	for seed := *first; seed <= *last; seed++ {
		var w *world
		runSeeded(seed, func() {
			w = newWorld(seed, *dir, *verbose)
			w.run()
		})
		w.report()
		runtime.GC()
	}
}
