package objstore

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"
)

const (
	// stagingFolder holds files while they are written. No key can name it.
	stagingFolder = ".sinter-staging"
	// staleAfter is when a staged file counts as left by a crash. Removing a live one would only fail its write.
	staleAfter = 24 * time.Hour
)

// directory keeps each object as a file. It works through [os.Root], so that no link leads outside.
type directory struct{ path string }

func openDirectory(name string) (*directory, error) {
	if err := makeDurableFolder(name); err != nil {
		return nil, fmt.Errorf("create the store's directory: %w", err)
	}
	d := &directory{path: name}
	return d, d.within(func(root *os.Root) error {
		// Clearing up is a courtesy: the directory may be read-only.
		staged, _ := fs.ReadDir(root.FS(), stagingFolder)
		for _, entry := range staged {
			if info, err := entry.Info(); err == nil && time.Since(info.ModTime()) > staleAfter {
				_ = root.Remove(path.Join(stagingFolder, entry.Name()))
			}
		}
		return nil
	})
}

func makeDurableFolder(name string) error {
	if _, err := os.Stat(name); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	parent := filepath.Dir(name)
	if parent != name {
		if err := makeDurableFolder(parent); err != nil {
			return err
		}
	}
	if err := os.Mkdir(name, 0o777); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return syncAndClose(os.Open(parent))
}

func syncAndClose(file *os.File, err error) error {
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close())
}

// within opens the directory anew for each call, so that one which has gone is not taken for an empty store.
// What a file system refuses once it would refuse again, so no error is retried.
func (d *directory) within(run func(*os.Root) error) error {
	root, err := os.OpenRoot(d.path)
	if err != nil {
		return permanent(fmt.Errorf("%w; check that the store's directory is there and readable", err))
	}
	defer func() { _ = root.Close() }()
	return permanent(withAdvice(run(root)))
}

func withAdvice(err error) error {
	switch {
	case errors.Is(err, fs.ErrPermission), errors.Is(err, syscall.EROFS):
		return fmt.Errorf("%w; give this user access to the store's directory", err)
	case errors.Is(err, syscall.ENOSPC):
		return fmt.Errorf("%w; free some space on the store's disk", err)
	}
	return err
}

func absent(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR)
}

// errUnstaged may pass: a sweep can take a temporary file in the moment before it is locked.
var errUnstaged = errors.New("the temporary file was removed while it was being written")

func (d *directory) put(ctx context.Context, key string, body payload) error {
	err := d.within(func(root *os.Root) error {
		if err := root.MkdirAll(stagingFolder, 0o777); err != nil {
			return err
		}
		staged := path.Join(stagingFolder, rand.Text())
		file, err := root.OpenFile(staged, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
		if err != nil {
			return err
		}
		defer func() { _ = file.Close() }() // the sync reports what has failed
		lockStaged(file)
		written, err := body.copyTo(file, body.open(ctx))
		count(ctx, written, 1)
		if err == nil {
			err = file.Sync()
		}
		if err == nil {
			err = publish(root, staged, key)
		}
		if err != nil && absent(root.Remove(staged)) && errors.Is(err, fs.ErrNotExist) {
			return errUnstaged
		}
		return err
	})
	if errors.Is(err, errUnstaged) {
		return errUnstaged
	}
	return err
}

func publish(root *os.Root, staged, key string) error {
	// A delete may prune a folder between its creation and the rename.
	const tries = 100
	var err error
	for range tries {
		if err = root.MkdirAll(path.Dir(key), 0o777); err == nil {
			err = root.Rename(staged, key)
		}
		if !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, fs.ErrExist) {
			break
		}
	}
	if err != nil {
		return err
	}
	// Folders that were there already are synced too: whoever made them may not have got that far.
	for folder := key; folder != "."; {
		folder = path.Dir(folder)
		if err := syncAndClose(root.Open(folder)); err != nil && !absent(err) {
			return err
		}
	}
	return nil
}

func (d *directory) read(_ context.Context, key string, want extent) (body io.ReadCloser, length int64, err error) {
	err = d.within(func(root *os.Root) error {
		// O_NONBLOCK keeps a named pipe from hanging the call.
		file, err := root.OpenFile(key, os.O_RDONLY|syscall.O_NONBLOCK, 0)
		if absent(err) {
			return errNoObject
		} else if err != nil {
			return err
		}
		found, err := describeFile(file.Stat())
		if err != nil {
			_ = file.Close()
			return err
		}
		length = found.size
		if !want.whole() {
			length = max(min(want.length, found.size-want.offset), 0)
		}
		body = struct {
			io.Reader
			io.Closer
		}{io.NewSectionReader(file, want.offset, length), file}
		return nil
	})
	return body, length, err
}

func (d *directory) stat(_ context.Context, key string) (found head, err error) {
	err = d.within(func(root *os.Root) (err error) {
		found, err = describeFile(root.Stat(key))
		return err
	})
	return found, err
}

func describeFile(info fs.FileInfo, err error) (head, error) {
	if absent(err) || (err == nil && !info.Mode().IsRegular()) {
		return head{}, errNoObject
	} else if err != nil {
		return head{}, err
	}
	return head{size: info.Size(), modified: info.ModTime()}, nil
}

// list uses the last key of a page as the token for the next.
func (d *directory) list(_ context.Context, prefix, after, token string, limit int) (got page, err error) {
	err = d.within(func(root *os.Root) error { return got.fill(root, prefix, max(after, token), limit) })
	return got, err
}

// fill adds the files below a folder whose keys come after a given one, until the page is full.
func (p *page) fill(root *os.Root, prefix, after string, limit int) error {
	names, err := sortedNames(root, prefix)
	if err != nil {
		return err
	}
	for _, name := range names {
		key := prefix + name
		switch {
		case p.more:
			return nil
		case key == stagingFolder+"/":
		case strings.HasSuffix(key, "/"):
			if key > after || strings.HasPrefix(after, key) {
				if err := p.fill(root, key, after, limit); err != nil {
					return err
				}
			}
		case key > after:
			found, err := describeFile(root.Lstat(key))
			if errors.Is(err, errNoObject) {
				continue
			} else if err != nil {
				return err
			}
			p.objects = append(p.objects, Info{Key: key, Size: found.size, Modified: found.modified})
			p.more, p.next = len(p.objects) == limit, key
		}
	}
	return nil
}

// sortedNames puts a slash after each folder's name, which makes the order that of keys: "a.b" comes before "a/b".
func sortedNames(root *os.Root, prefix string) ([]string, error) {
	entries, err := fs.ReadDir(root.FS(), path.Clean(prefix))
	if absent(err) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	names := make([]string, len(entries))
	for i, entry := range entries {
		names[i] = entry.Name()
		if entry.IsDir() {
			names[i] += "/"
		}
	}
	slices.Sort(names)
	return names, nil
}

func (d *directory) remove(_ context.Context, keys []string) (failed []keyError, err error) {
	err = d.within(func(root *os.Root) error {
		changed := make(map[string]bool)
		for _, key := range keys {
			if info, err := root.Lstat(key); absent(err) || (err == nil && info.IsDir()) {
				continue
			}
			if err := root.Remove(key); err != nil && !absent(err) {
				failed = append(failed, keyError{key: key, err: permanent(withAdvice(err))})
				continue
			}
			changed[d.prune(path.Dir(key))] = true
		}
		for folder := range changed {
			if err := syncAndClose(root.Open(folder)); err != nil && !absent(err) {
				return err
			}
		}
		return nil
	})
	return failed, err
}

// prune removes a folder and those above it while they are empty, and returns the first that stays.
func (d *directory) prune(folder string) string {
	// Unlike Remove, Rmdir cannot take a file that has just been put under the same name.
	for folder != "." && syscall.Rmdir(filepath.Join(d.path, filepath.FromSlash(folder))) == nil {
		folder = path.Dir(folder)
	}
	return folder
}
