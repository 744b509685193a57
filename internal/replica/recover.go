package replica

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"

	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/recovery"
	"github.com/sinter-io/sinter/objstore"
	"github.com/sinter-io/sinter/oplog"
)

// Recover rebuilds the etcd that a replica with this configuration would use, from its store.
func Recover(ctx context.Context, cfg Config, opts recovery.Options) (_ recovery.Report, err error) {
	r := &Replica{cfg: cfg, name: "recover", logger: slog.New(slog.DiscardHandler)}
	defer r.Close()
	// A mistyped folder or bucket must not be made, as a replica would.
	store := cfg.Store
	store.URL = cmp.Or(store.URL, "file://"+filepath.Join(cfg.DataDir, "store"))
	if folder, local := strings.CutPrefix(store.URL, "file://"); local {
		if _, err := os.Stat(folder); err != nil {
			return recovery.Report{}, fault.NotFound.Errorf("there is no store to recover from: %w; check --store, or --data-dir", err)
		}
	}
	if r.store, err = objstore.Open(ctx, store); err != nil {
		return recovery.Report{}, err
	}
	if _, absent := os.Stat(filepath.Join(cfg.DataDir, "etcd")); r.embedsEtcd() && absent != nil && opts.DryRun {
		return recovery.Run(ctx, oplog.Config{Store: r.store}, opts)
	}
	if r.embedsEtcd() {
		if r.dir, err = openDataDir(cfg.DataDir); err != nil {
			return recovery.Report{}, fmt.Errorf("%w. If a replica is running there, stop it first", err)
		}
		r.onClose(r.dir.close)
	}
	shared, err := r.reachEtcd(ctx)
	if err != nil {
		return recovery.Report{}, err
	}
	return recovery.Run(ctx, shared, opts)
}
