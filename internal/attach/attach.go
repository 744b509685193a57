// Package attach takes in Parquet files that are already in a store. It only ever reads them.
package attach

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"io"
	"os"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/report"
	"github.com/sinter-io/sinter/internal/rowformat"
	"github.com/sinter-io/sinter/parts"
)

const (
	// Many files at once share memtables, so that small ones do not each become a part.
	concurrentFiles = 128
	// The files under way take at most this much memory. One that is larger than a piece goes to disk instead.
	heldBytes, pieceBytes = 64 << 20, 16 << 20
	// Among more than a few files, a small one is rewritten even if it could be copied, for the same reason.
	fewFiles, smallFile = 16, 1 << 20
	maxFailures         = 100
)

// File is one file on its way into a table.
type File struct {
	Input      rowformat.Input
	Attachment parts.Attachment
	Copy       func(ctx context.Context, key string) error // to a key of the cluster's store; nil if it is not worth it
	// Offered is set for an object that a recovery has offered, and Deletes for a recovered one that has keys to delete.
	Offered, Deletes bool
}

// Job is one attach.
type Job struct {
	Sources *Sources
	State   *parts.State
	TempDir string
	Insert  func(context.Context, File) (report.Inserted, error)
}

// Run attaches the files that the URLs stand for, unless they have been before. A file that does not fit is listed in
// the result and does not stop the others. If it fails as a whole, running it again goes on where it stopped.
func (j Job) Run(ctx context.Context, urls []string) (report.Attached, error) {
	result := report.Attached{Failures: []report.Failure{}}
	var files []file
	for _, url := range urls {
		found, err := j.Sources.find(ctx, url)
		if err != nil {
			return result, err
		}
		files = append(files, found...)
	}
	var mu sync.Mutex
	note := func(f file, inserted report.Inserted, failure error) {
		mu.Lock()
		defer mu.Unlock()
		switch {
		case failure != nil:
			if result.Failed++; result.Failed <= maxFailures {
				result.Failures = append(result.Failures, report.Failure{URL: f.url(), Error: failure.Error()})
			}
		case inserted.Duplicate:
			result.Skipped++
		case inserted.Copied:
			result.Copied, result.Rows = result.Copied+1, result.Rows+inserted.Rows
		default:
			result.Rewritten, result.Rows = result.Rewritten+1, result.Rows+inserted.Rows
		}
	}
	files = slices.DeleteFunc(files, func(f file) bool {
		size, attached := j.State.Attached(j.attachment(f).Token)
		if attached && size != f.Size {
			note(f, report.Inserted{}, errors.New("it has changed since it was attached, and is not attached again; give new rows a new name"))
		} else if attached {
			note(f, report.Inserted{Duplicate: true}, nil)
		}
		return attached
	})

	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(concurrentFiles)
	memory := semaphore.NewWeighted(heldBytes)
	d := j.State.Definition()
	var stopped error
	inOrder := d.Upsert || len(d.Key) == 0 // there the order of the files shows in the result
	for i, f := range files {
		weight := min(f.Size, pieceBytes)
		if inOrder || j.Sources.recovered(f) || i == 0 && d.Schema == nil { // the first file gives the columns
			weight = heldBytes
		}
		if stopped = memory.Acquire(ctx, max(weight, 1)); stopped != nil {
			break
		}
		group.Go(func() error {
			defer memory.Release(max(weight, 1))
			inserted, err := j.attach(ctx, f, len(files) <= fewFiles || f.Size >= smallFile)
			if err != nil && !errors.Is(err, fault.Invalid) && !errors.Is(err, fault.OverLimit) && !errors.Is(err, errUnreadable) {
				return err
			}
			note(f, inserted, err)
			return nil
		})
	}
	err := group.Wait()
	slices.SortFunc(result.Failures, func(a, b report.Failure) int { return strings.Compare(a.URL, b.URL) })
	return result, cmp.Or(err, stopped)
}

func (j Job) attachment(f file) parts.Attachment {
	name := f.url()
	if j.Sources.recovered(f) { // several recoveries may have copied one object, whose id ends each copy's name
		name = RecoveredFolder + ":" + name[strings.LastIndexByte(name, '-')+1:]
	}
	sum := sha256.Sum256([]byte(name))
	return parts.Attachment{Token: base64.RawURLEncoding.EncodeToString(sum[:16]), Bytes: f.Size}
}

var errUnreadable = errors.New("it was changed or deleted while it was being read")

func (j Job) attach(ctx context.Context, f file, mayCopy bool) (report.Inserted, error) {
	data, release, err := j.download(ctx, f)
	defer release()
	if errors.Is(err, fault.NotFound) || errors.Is(err, fault.Corrupt) {
		err = errUnreadable
	}
	if err != nil {
		return report.Inserted{}, err
	}
	in := File{Input: rowformat.Input{Format: rowformat.Parquet, Data: data, Size: f.Size}, Attachment: j.attachment(f)}
	in.Offered, in.Deletes = j.Sources.offered(f), j.Sources.recovered(f) && strings.HasSuffix(f.Key, DeletesSuffix)
	if mayCopy && !j.Sources.recovered(f) {
		in.Copy = func(ctx context.Context, key string) error { return j.Sources.own.Copy(ctx, key, f.store, f.Info) }
	}
	inserted, err := j.Insert(ctx, in)
	if in.Deletes {
		inserted.Rows = 0
	}
	return inserted, err
}

// download reads a file in few requests, since all of it is needed.
func (j Job) download(ctx context.Context, f file) (data io.ReaderAt, release func(), err error) {
	piece := make([]byte, min(f.Size, pieceBytes))
	if f.Size <= pieceBytes {
		return bytes.NewReader(piece), func() {}, f.store.ReadAt(ctx, f.Key, piece, 0)
	}
	spool, err := os.CreateTemp(j.TempDir, "attach-")
	if err != nil {
		return nil, func() {}, err
	}
	for at := int64(0); at < f.Size && err == nil; at += pieceBytes {
		piece = piece[:min(pieceBytes, f.Size-at)]
		if err = f.store.ReadAt(ctx, f.Key, piece, at); err == nil {
			_, err = spool.Write(piece)
		}
	}
	// The folder is emptied at the next start if these fail.
	return spool, func() { _, _ = spool.Close(), os.Remove(spool.Name()) }, err
}
