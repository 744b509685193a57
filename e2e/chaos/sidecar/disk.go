package main

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"sync"
	"syscall"
	"time"
)

const ballastFile = "ballast"

// disk is the data folder of a replica.
type disk struct {
	dir     string
	release func() // ends the filling, if there is any
}

// fill returns once the disk is full, and goes on taking whatever the replica frees.
func (d *disk) fill() error {
	if d.release != nil {
		return errors.New("it is full already")
	}
	f, err := os.Create(filepath.Join(d.dir, ballastFile))
	if err != nil {
		return err
	}
	zeros := make([]byte, 1<<20)
	grow := func() (err error) {
		for err == nil {
			_, err = f.Write(zeros)
		}
		return err
	}
	if err := grow(); !errors.Is(err, syscall.ENOSPC) {
		return errors.Join(err, f.Close())
	}
	ctx, cancel := context.WithCancel(context.Background())
	var filling sync.WaitGroup
	filling.Go(func() {
		for ; ctx.Err() == nil; time.Sleep(5 * time.Millisecond) {
			_ = grow() // it ends when there is no space
		}
		_ = f.Close() // what it holds is of no use
	})
	d.release = func() {
		cancel()
		filling.Wait()
	}
	return nil
}

func (d *disk) free() error {
	if d.release == nil {
		return errors.New("it is not full")
	}
	d.release()
	d.release = nil
	return os.Remove(filepath.Join(d.dir, ballastFile))
}

func (d *disk) wipe() error {
	entries, err := os.ReadDir(d.dir)
	if err == nil && len(entries) == 0 {
		return errors.New("it is empty already")
	}
	for _, entry := range entries {
		err = errors.Join(err, os.RemoveAll(filepath.Join(d.dir, entry.Name())))
	}
	return err
}
