package uploader_test

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"strings"
	"testing"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/parts"
)

// How many objects the store has with and without the upload.
const withUpload, withoutUpload = 5, 3

func loseReply(commit func() (*clientv3.TxnResponse, error)) (*clientv3.TxnResponse, error) {
	_, err := commit()
	return nil, errors.Join(err, errors.New("the connection broke"))
}

func reject(func() (*clientv3.TxnResponse, error)) (*clientv3.TxnResponse, error) {
	return nil, rpctypes.ErrPermissionDenied
}

func TestUploadsThenCommits(t *testing.T) {
	r := newRig(t)
	reached, resume := r.pauseAt(2)
	r.start(r.ctx)
	reached()
	if !r.view().Find(r.part.Name).Volatile() {
		t.Fatal("the part is normal before its objects are in the store")
	}
	r.start(r.ctx)                    // it is due again,
	r.Reconcile(r.ctx, r.view(), nil) // and then no longer
	resume()
	r.ends(merged, withUpload)
	if len(r.puts) != 2 || r.disk.damage != nil {
		t.Errorf("sent %q, with the damage %v; want the two local files once", r.puts, r.disk.damage)
	}
	if got := strings.Join(r.view().Retired()[0].Garbage(), " "); got != "first second" {
		t.Errorf("the garbage is %q", got)
	}
}

func TestFailedUploadResumesAndSendsNothingTwice(t *testing.T) {
	r := newRig(t)
	reached, resume := r.pauseAt(3)
	pause := r.onPut
	r.onPut = func(ctx context.Context, n int) error {
		if n == 2 {
			return fault.Invalid.Errorf("access denied") // which the store does not retry by itself
		}
		return pause(ctx, n)
	}
	r.start(r.ctx)
	reached()
	if got := r.Problems(); len(got) != 1 || got[0].Part != "all_1_3_1" || !strings.Contains(got[0].Error, "access denied") {
		t.Errorf("the problems are %v", got)
	}
	resume()
	r.ends(merged, withUpload)
	if len(r.puts) != 3 || r.puts[1] != r.puts[2] || r.disk.damage != nil {
		t.Errorf("sent %q, with the damage %v; want only the second file again", r.puts, r.disk.damage)
	}
}

func TestRefusedEntryDeletesTheUploadButNotWhatItCarries(t *testing.T) {
	r := newRig(t)
	reached, resume := r.pauseAt(2)
	r.start(r.ctx)
	reached()
	r.append(r.peer, parts.Entry{DropVolatile: &parts.DropVolatile{Name: r.part.Name, Added: r.part.Added}})
	resume()
	r.ends(inserted, withoutUpload)
}

func TestCommitOutlastsFaultsOfEtcd(t *testing.T) {
	for name, traps := range map[string][]trap{
		"lost reply": {loseReply},
		"rejected":   {reject},
		// The outcome is unknown, and the next try is refused because the first has landed.
		"refused by its own earlier try": {loseReply, reject},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			for _, trap := range traps {
				r.traps <- trap
			}
			r.start(r.ctx)
			r.ends(merged, withUpload)
			if len(r.puts) != 2 || len(r.traps) != 0 {
				t.Errorf("sent %q, and %d faults did not happen", r.puts, len(r.traps))
			}
		})
	}
}

func TestUploadStaysWhenItsCommitLandsAfterShutdown(t *testing.T) {
	r := newRig(t)
	ctx, shutDown := context.WithCancel(r.ctx)
	defer shutDown()
	landed := make(chan struct{})
	r.traps <- func(commit func() (*clientv3.TxnResponse, error)) (*clientv3.TxnResponse, error) {
		defer close(landed)
		shutDown()
		r.Wait()
		return commit()
	}
	r.start(ctx)
	r.await(landed)
	r.ends(merged, withUpload)
}

func TestDamagedFileIsNeverCommitted(t *testing.T) {
	for name, c := range map[string]struct {
		spoil func(path string) error
		want  error
	}{
		"changed": {func(path string) error { return os.WriteFile(path, []byte("merged X"), 0o600) }, fault.Corrupt},
		"shrunk":  {func(path string) error { return os.Truncate(path, 3) }, fault.Corrupt},
		"missing": {os.Remove, fs.ErrNotExist},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.ok(c.spoil(r.file(1)))
			r.start(r.ctx)
			r.ends(inserted, withoutUpload)
			if !errors.Is(r.disk.damage, c.want) || !strings.Contains(r.disk.damage.Error(), r.file(1)) {
				t.Errorf("the disk was told %v", r.disk.damage)
			}
		})
	}
}

func TestUploadOfNoMoreUseIsCancelled(t *testing.T) {
	drop := func(r *rig) {
		r.append(r.log, parts.Entry{DropVolatile: &parts.DropVolatile{Name: r.part.Name, Added: r.part.Added}})
	}
	for name, change := range map[string]func(*rig) parts.View{
		"superseded": func(r *rig) parts.View { return r.view(r.propose(r.part.Name)) },
		"taken over": func(r *rig) parts.View {
			r.append(r.peer, parts.Entry{TakeVolatile: &parts.TakeVolatile{Name: r.part.Name, From: "r1"}})
			return r.view()
		},
		"dropped": func(r *rig) parts.View { drop(r); return r.view() },
		"dropped and proposed again": func(r *rig) parts.View {
			drop(r)
			r.propose(r.part.Merge.Sources...)
			return r.view()
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			reached, _ := r.pauseAt(2)
			r.start(r.ctx)
			reached()
			r.Reconcile(r.ctx, change(r), nil)
			r.ends(inserted, withoutUpload)
			if r.disk.damage != nil {
				t.Errorf("the disk was told %v", r.disk.damage)
			}
		})
	}
}

func TestUploadGoesOnUnderAMergeThatHasNoBytesYet(t *testing.T) {
	r := newRig(t)
	reached, resume := r.pauseAt(2)
	r.start(r.ctx)
	reached()
	r.propose(r.part.Name)
	r.Reconcile(r.ctx, r.view(), nil)
	resume()
	r.ends(merged, withUpload)
}

func TestPartThatHasLeftTheDiskIsNotUploaded(t *testing.T) {
	r := newRig(t)
	r.disk.lost = true
	r.start(r.ctx)
	r.ends(inserted, withoutUpload)
}
