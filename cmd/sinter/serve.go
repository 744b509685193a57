package main

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"runtime/debug"
	"time"

	"github.com/KimMachineGun/automemlimit/memlimit"
	"github.com/spf13/cobra"

	"github.com/sinter-io/sinter/internal/api"
	"github.com/sinter-io/sinter/internal/console"
	"github.com/sinter-io/sinter/internal/replica"
	"github.com/sinter-io/sinter/internal/telemetry"
)

const (
	shutdownTimeout = 10 * time.Second
	leastMemory     = 64 << 20
)

type serveFlags struct {
	api.Config
	readToken           secretFlags
	logFormat, logLevel string
	drainTimeout        time.Duration
}

func (a *app) serve() *cobra.Command {
	var f serveFlags
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run a replica",
		Long: "With no flags the replica embeds etcd and keeps its store in a folder, both under --data-dir.\n" +
			"Replicas that are given the same --etcd and --store form a replica set.\n" +
			"Store credentials come from the usual AWS variables, files and roles.",
		Example: "  sinter serve\n" +
			"  sinter serve --name sinter-1 --listen :8470 --advertise http://sinter-1:8470 --token \"$TOKEN\" \\\n" +
			"    --etcd http://etcd:2379 --store s3://lake/sinter --s3-endpoint http://minio:9000",
		Args: positional,
		RunE: func(cmd *cobra.Command, _ []string) error { return a.runServer(cmd.Context(), f) },
	}
	flags, r := cmd.Flags(), &f.Replica
	flags.SortFlags = false
	flags.StringVar(&f.Listen, "listen", "127.0.0.1:8470", "the `address` to serve on")
	flags.StringVar(&r.DataDir, "data-dir", "sinter-data", "the replica's own `folder`")
	flags.StringVar(&r.Name, "name", "", "the replica's name (default the host's, with a suffix)")
	flags.StringVar(&r.URL, "advertise", "", "the `URL` at which its peers reach it (default from --listen)")
	flags.StringVar(&r.Store.URL, "store", "", "file://DIR or s3://BUCKET/PREFIX (default a folder in --data-dir)")
	registerS3(flags, &r.Store)
	registerEtcd(flags, &r.Etcd, &r.EtcdPrefix)
	flags.StringSliceVar(&r.AttachFrom, "attach-from", nil, "`URLs` of prefixes that clients may attach files from")
	flags.StringVar(&f.TLS.CertFile, "tls-cert", "", "serve TLS with the certificate in this PEM `file`, which is read again as it is renewed")
	flags.StringVar(&f.TLS.KeyFile, "tls-key", "", "a PEM `file` with the key of --tls-cert")
	f.readToken.register(flags, "read-token", "a second token, which may read and change nothing")
	flags.BoolVar(&f.AllowAnonymous, "allow-anonymous", false, "serve beyond loopback without a --token")

	r.MemtableSize, f.MaxInsertSize = replica.DefaultMemtableSize, api.DefaultMaxInsertSize
	flags.Var((*size)(&r.Memory), "memory-limit", "the memory to work in (default 1GiB, or what the cgroup or machine has if less)")
	flags.Var((*size)(&r.Disk), "disk-limit", "upload early when materialized parts take this much (default no limit)")
	flags.IntVar(&r.Threads, "merge-threads", 0, "threads for one merge, sort or scan (default all cores)")
	flags.Var((*size)(&r.Store.UploadBandwidth), "upload-bandwidth", "bytes a second for uploading merged parts (default no limit)")
	flags.Var((*size)(&r.MemtableSize), "memtable-size", "freeze a memtable when its rows take this much")
	flags.DurationVar(&r.MemtableWait, "memtable-wait", replica.DefaultMemtableWait, "freeze a memtable this long after its first insert")
	flags.Var((*size)(&f.MaxInsertSize), "max-insert-size", "the largest body of an insert")
	flags.DurationVar(&f.drainTimeout, "drain-timeout", 0, "on shutdown, spend up to this long uploading what the replica holds")
	flags.StringVar(&f.logFormat, "log-format", "text", "text or json")
	flags.StringVar(&f.logLevel, "log-level", "info", "debug, info, warn or error")
	return cmd
}

// memoryLimit returns the limit that was given, or else the default, cut down to what is available.
func memoryLimit(given, otherwise int64) (int64, error) {
	if given != 0 && given < leastMemory {
		return 0, usagef("--memory-limit must be at least %s", byteSize(leastMemory))
	}
	if given == 0 {
		given = otherwise
		if available, err := memlimit.ApplyFallback(memlimit.FromCgroup, memlimit.FromSystem)(); err == nil && available < uint64(given) {
			given = int64(available)
		}
	}
	// The collector works harder as the heap nears this, which leaves room for what is not heap.
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(given / 4 * 3)
	}
	return given, nil
}

func (a *app) runServer(ctx context.Context, f serveFlags) (err error) {
	cfg := &f.Replica
	if cfg.Logger, err = telemetry.NewLogger(a.stderr, f.logFormat, f.logLevel); err != nil {
		return usageError{err}
	}
	if cfg.Threads < 0 || cfg.MemtableWait < 0 {
		return usagef("--merge-threads and --memtable-wait cannot be negative")
	}
	if err := checkS3(cfg.Store); err != nil {
		return err
	}
	if f.ReadToken, err = f.readToken.read(); err != nil {
		return err
	}
	cfg.Token, f.TLS.CAFile = a.token, a.caFile
	if err := f.Check(); err != nil {
		return usageError{err}
	}
	if cfg.Memory, err = memoryLimit(cfg.Memory, replica.DefaultMemory); err != nil {
		return err
	}
	cfg.Version, cfg.AttachFrom = version(), asURLs(cfg.AttachFrom)
	slog.SetDefault(cfg.Logger)
	flush, err := telemetry.Setup(ctx, "sinter", cfg.Name, cfg.Version)
	if err != nil {
		return err
	}
	defer within(shutdownTimeout, func(ctx context.Context) {
		if err := flush(ctx); err != nil {
			cfg.Logger.Warn("cannot send the last traces", "error", err)
		}
	})

	f.Console = console.Handler()
	server, err := api.Start(ctx, f.Config)
	if err != nil {
		return err
	}
	defer within(shutdownTimeout, server.Shutdown)
	cfg.Logger.Info("serving", "replica", server.Name(), "url", server.URL, "store", server.StoreURL(), "version", cfg.Version)
	select {
	case err := <-server.Failed():
		return fmt.Errorf("the listener failed: %w", err)
	case <-ctx.Done():
	}
	cfg.Logger.Info("shutting down", "replica", server.Name())
	if f.drainTimeout > 0 {
		within(f.drainTimeout, func(ctx context.Context) {
			if err := server.DrainSelf(ctx); err != nil {
				cfg.Logger.Warn("stopping before all parts are uploaded; they stay on the disk", "error", err)
			}
		})
	}
	return nil
}

// within runs a step of shutting down, which the signal that asked for it must not cut short.
func within(timeout time.Duration, step func(context.Context)) {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	step(ctx)
}
