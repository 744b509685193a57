package main

import (
	_ "embed"
	"fmt"
)

// patch replaces text that a file must have exactly once. The files themselves are never changed: the build gets
// patched copies through `go build -overlay`.
type patch struct{ file, old, new string }

func prepend(file, signature, code string) patch {
	return patch{file, signature + " {\n", signature + " {\n" + code + "\n"}
}

var (
	//go:embed runtime.go.txt
	runtimeAddition string
	//go:embed os.go.txt
	osAddition string
)

// standardAdditions are new files of the standard library.
func standardAdditions() map[string]string {
	return map[string]string{"runtime/simulation.go": runtimeAddition, "os/simulation.go": osAddition}
}

// standardPatches take out of the standard library all that differs from run to run on one processor, and put the
// clock and the disk under the simulation's control. testing/synctest alone gives a fake clock, but not a replay.
func standardPatches() []patch {
	const inRun = "getg().bubble != nil"
	patches := []patch{
		// The keys of the hash functions, and the seeds and orders of maps.
		{"runtime/rand.go", "globalRand.state.Init(*seed)", "globalRand.state.Init([32]byte{1})"},
		prepend("runtime/rand.go", "func rand() uint64", "if "+inRun+" { return simFixed }"),
		// Which case of a select wins, which of two timers fires first, and which goroutine runs next.
		{"runtime/select.go", "cheaprandn(uint32(norder + 1))", "simRandn(uint32(norder + 1))"},
		{"runtime/time.go", "t.rand = cheaprand()", "t.rand = uint32(simRand())"},
		{"runtime/proc.go", "randomizeScheduler && next && randn(2) == 0", "gp.bubble == nil || next && simRand()&1 == 0"},
		// A context cancels its children in the order of a map by their addresses.
		{"context/context.go", "children map[canceler]struct{}", "born int\nchildren map[canceler]int"},
		{"context/context.go", "make(map[canceler]struct{})", "make(map[canceler]int)"},
		{"context/context.go", "p.children[child] = struct{}{}", "p.born++\np.children[child] = p.born"},
		{"context/context.go", "for child := range c.children {", "for _, child := range slices.SortedFunc(maps.Keys(c.children), " +
			"func(a, b canceler) int { return c.children[a] - c.children[b] }) {"},
		{"context/context.go", "import (\n", "import (\n\"maps\"\n\"slices\"\n"},
		// Growing the stacks of short goroutines would take an eighth of the time.
		{"runtime/stack.go", "var startingStackSize uint32 = fixedStack", "var startingStackSize uint32 = 32 << 10"},
		prepend("runtime/stack.go", "func gcComputeStartingStackSize()", "if true { return }"),
		// Nothing goes by the real clock: no goroutine is preempted, and no mutex is handed to one that has waited long.
		prepend("runtime/proc.go", "func retake(now int64) uint32", "if true { return 0 }"),
		prepend("runtime/sema.go", "func internal_sync_nanotime() int64", "if true { return 1 }"),
		// Time has to pass while a goroutine waits for a lock whose holder waits for a slow disk.
		{"runtime/runtime2.go", "	waitReasonSynctestRun:           true,\n", "waitReasonSynctestRun: true, waitReasonSyncMutexLock: true, " +
			"waitReasonSyncRWMutexLock: true, waitReasonSyncRWMutexRLock: true, waitReasonSyncWaitGroupWait: true, " +
			"waitReasonChanReceive: true, waitReasonChanSend: true, waitReasonSelect: true,\n"},
		{"runtime/synctest.go", "bubble := &synctestBubble{", "bubble := &simBubble\n*bubble = synctestBubble{"},
		// Each replica has its own clock.
		{"runtime/runtime2.go", "	bubble  *synctestBubble\n", "bubble *synctestBubble\nsimSkew int64\n"},
		{"runtime/proc.go", "newg.bubble = callergp.bubble", "newg.bubble, newg.simSkew = callergp.bubble, callergp.simSkew"},
		{"runtime/time.go", "sec = bubble.now / (1000", "sec = (bubble.now + getg().simSkew) / (1000"},
		{"runtime/time.go", "nsec = int32(bubble.now % (1000", "nsec = int32((bubble.now + getg().simSkew) % (1000"},
		// The simulation itself loses what has not been synced, so a real sync would only cost time.
		prepend("os/file_posix.go", "func (f *File) Sync() error", `if simHook != nil { return f.simulate("sync") }`),
	}
	for _, file := range []string{"math/rand/rand.go", "math/rand/v2/rand.go", "os/tempfile.go"} {
		patches = append(patches, patch{file, "linkname runtime_rand runtime.rand\n", "linkname runtime_rand runtime.simRand\n"})
	}
	for _, call := range []struct{ file, signature, hook, results string }{
		{"file.go", "func (f *File) Read(b []byte) (n int, err error)", `f.simulate("read")`, "0, "},
		{"file.go", "func (f *File) ReadAt(b []byte, off int64) (n int, err error)", `f.simulate("read")`, "0, "},
		{"file.go", "func (f *File) Write(b []byte) (n int, err error)", `f.simulate("write")`, "0, "},
		{"file.go", "func (f *File) WriteAt(b []byte, off int64) (n int, err error)", `f.simulate("write")`, "0, "},
		{"file.go", "func OpenFile(name string, flag int, perm FileMode) (*File, error)", `simulate("open", name, "")`, "nil, "},
		{"file.go", "func Mkdir(name string, perm FileMode) error", `simulate("mkdir", name, "")`, ""},
		{"file.go", "func Rename(oldpath, newpath string) error", `simulate("rename", oldpath, newpath)`, ""},
		{"file_unix.go", "func Remove(name string) error", `simulate("remove", name, "")`, ""},
		{"path.go", "func RemoveAll(path string) error", `simulate("remove", path, "")`, ""},
		{"dir.go", "func ReadDir(name string) ([]DirEntry, error)", `simulate("list", name, "")`, "nil, "},
		{"stat.go", "func Stat(name string) (FileInfo, error)", `simulate("stat", name, "")`, "nil, "},
	} {
		patches = append(patches, prepend("os/"+call.file, call.signature, fmt.Sprintf("if err := %s; err != nil { return %serr }", call.hook, call.results)))
	}
	return patches
}
