package uploader

import (
	"context"
	"errors"
	"fmt"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/parts"
)

// check returns the checksum of a part of a major merge, once it has found it to be that of the part's inputs. If it is
// not, it ends the major merge, which leaves the table as it was: there is no telling which side is wrong.
func (j *job) check(ctx context.Context, manifest parts.Manifest, dir string) (*parts.Sum, error) {
	cfg, want := j.u.cfg, j.Part.Merge.Sum
	if !j.Part.Merge.Checked() {
		return nil, nil
	}
	var got parts.Sum
	final := func(err error) bool { return unreadable(err) || errors.Is(err, fault.Conflict) }
	err := j.retry(ctx, final, func() (err error) {
		got, err = cfg.Sum(ctx, j.Part, manifest, dir)
		return err
	})
	switch {
	case unreadable(err):
		return nil, damaged{err}
	case err != nil || got == *want:
		return &got, err
	}
	failure := fmt.Sprintf("the checksum of %s on %s is %s over %d rows, but that of its inputs is %s over %d; nothing of it was committed",
		j.Part.Name, cfg.Self, got.Hash, got.Rows, want.Hash, want.Rows)
	cfg.Logger.ErrorContext(ctx, "a major merge has failed", "error", failure)
	// If this does not land, the part is made and checked again.
	_, _ = cfg.Log.Append(ctx, parts.Entry{EndMajor: &parts.EndMajor{Began: cfg.Log.State().Major().Began, Failure: failure}})
	return nil, damaged{errors.New(failure)}
}
