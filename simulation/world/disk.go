//go:build simulation

package main

import (
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// diskFate is what becomes of a disk when its process ends.
type diskFate string

const kept, powerCut, wiped diskFate = "is kept", "loses what was not synced", "is wiped"

// handle does something to the disks, past all faults.
func (w *world) handle(do func() error) {
	w.handling = true
	w.must(do())
	w.handling = false
}

// mount moves a node's folder to a path of the new process's own, which is how the calls of the dead are told from its.
func (w *world) mount(p *process) {
	old := p.node.dir
	p.dir = filepath.Join(w.dir, strconv.Itoa(len(w.processes)))
	if p.node.dir = p.dir; old != "" {
		w.handle(func() error { return os.Rename(old, p.dir) })
	} else {
		w.handle(func() error { return os.Mkdir(p.dir, 0o700) })
	}
}

func (w *world) unmount(p *process, disk diskFate) {
	w.handle(func() error {
		switch disk {
		case wiped:
			p.node.dir, p.damaged = "", false
			return os.RemoveAll(p.dir)
		case powerCut:
			for _, path := range slices.Sorted(maps.Keys(p.unsynced)) {
				if data, err := os.ReadFile(path); err == nil && len(data) > 0 {
					cut := w.IntN(len(data))
					w.must(os.WriteFile(path, pick(w, data[:0], data[:cut], append(data[:cut:cut], make([]byte, len(data)-cut)...)), 0o600))
					w.count("unsynced file torn")
				}
			}
		}
		return os.RemoveAll(filepath.Join(p.dir, "lock")) // the system would have released it
	})
}

// touchDisk decides the fate of a call to the file system.
func (w *world) touchDisk(op, path, to string) error {
	rest, ours := strings.CutPrefix(path, w.dir+"/")
	number, _, _ := strings.Cut(rest, "/")
	i, err := strconv.Atoi(number)
	if w.handling || !ours || err != nil {
		return nil
	}
	p := w.processes[i]
	if p.step(toDisk); p.dead() {
		return syscall.EIO
	}
	f := p.fate(toDisk)
	w.note(p.id, "disk", op, rest, string(f))
	switch {
	case p.diskFull && w.stormy() && (op == "write" || op == "mkdir"):
		w.count("write to a full disk")
		return syscall.ENOSPC
	case f == refused, f == replyLost, f == late:
		p.damaged = true
		w.count("disk call fails")
		return syscall.EIO
	case f != delivered:
		w.count("disk call hangs")
		w.sleep(w.between(time.Millisecond, 10*time.Second))
	case op == "sync" || op == "rename" || op == "remove":
		time.Sleep(w.latency(toDisk))
	}
	if p.step(toDisk); p.dead() {
		return syscall.EIO
	}
	switch op {
	case "write":
		p.unsynced[path] = true
	case "sync":
		delete(p.unsynced, path)
	case "rename":
		if p.unsynced[path] {
			p.unsynced[to] = true
		}
	}
	return nil
}

// files lists what is below a folder of a node's disk.
func (n *node) files(folder string) (paths []string) {
	n.w.handle(func() error {
		return filepath.WalkDir(filepath.Join(n.dir, folder), func(path string, entry fs.DirEntry, err error) error {
			if err == nil && !entry.IsDir() {
				paths = append(paths, path)
			}
			return nil // the folder may not be there yet
		})
	})
	return paths
}

// rot damages a file of a local part.
func (n *node) rot() {
	if n.dir == "" {
		return
	}
	w, files := n.w, n.files("parts")
	if len(files) == 0 {
		return
	}
	path := pick(w, files...)
	n.damaged = true
	w.count("local file damaged")
	w.handle(func() error {
		data, err := os.ReadFile(path)
		how := pick(w, "loses", "cuts", "flips a bit of", "flips a bit of")
		w.note(n.name, how, strings.TrimPrefix(path, w.dir))
		switch {
		case err != nil || len(data) == 0:
			return err
		case how == "loses":
			return os.Remove(path)
		case how == "cuts":
			return os.Truncate(path, w.Int64N(int64(len(data))))
		}
		data[w.IntN(len(data))] ^= 1 << w.IntN(8)
		return os.WriteFile(path, data, 0o600)
	})
}
