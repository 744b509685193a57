// Package demo runs the main job in one process: three replicas merge a stream of log batches, once with volatile
// parts and once without.
package demo

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/sinter-io/sinter/client"
	"github.com/sinter-io/sinter/internal/api"
	"github.com/sinter-io/sinter/internal/console"
	"github.com/sinter-io/sinter/internal/etcd"
	"github.com/sinter-io/sinter/internal/replica"
	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/objstore"
)

const (
	// DefaultBatches fill two objects and begin a third.
	DefaultBatches = 400
	replicas       = 3
	// The batches are a tenth the size of real ones, so objects are scaled down alike.
	objectSize = "12MiB"
)

// Config describes a demo.
type Config struct {
	Batches int
	Version string
	Say     func(format string, args ...any) // tells how it is going

	Listen         string // the first replica's address; by default a free port on loopback
	Token          string
	AllowAnonymous bool
}

// Result is what one stream wrote.
type Result struct {
	Volatile           string  `json:"volatile"`
	Rows               int64   `json:"rows"`
	Bytes              int64   `json:"bytes"`
	Parts              int     `json:"parts"`
	Merges             int64   `json:"merges"`
	StoreWriteBytes    int64   `json:"store_write_bytes"`
	StoreWriteRequests int64   `json:"store_write_requests"`
	WritesPerByte      float64 `json:"writes_per_byte"` // store_write_bytes over bytes
}

// Run sends a replica set the same stream twice.
func Run(ctx context.Context, cfg Config) (results []Result, err error) {
	err = withReplicas(ctx, cfg, func(d demo) error {
		for _, volatile := range []string{"on", "off"} {
			result, err := d.stream(ctx, "logs_volatile_"+volatile, volatile)
			if err != nil {
				return err
			}
			results = append(results, result)
		}
		return nil
	})
	return results, err
}

type demo struct {
	Config
	url     string // of the first replica
	clients []*client.Client
}

// withReplicas starts a replica set in a temporary folder, uses it, and removes the folder.
func withReplicas(ctx context.Context, cfg Config, use func(demo) error) error {
	dir, err := os.MkdirTemp("", "sinter-demo-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }() // it is a temporary folder in any case
	log, err := etcd.Embed(ctx, filepath.Join(dir, "etcd"))
	if err != nil {
		return err
	}
	defer log.Close()

	d := demo{Config: cfg}
	for i := 1; i <= replicas; i++ {
		stop, err := d.startReplica(ctx, log, dir, fmt.Sprintf("replica-%d", i))
		if err != nil {
			return err
		}
		defer stop()
	}
	cfg.Say("Three replicas are running on an embedded etcd and a temporary store.")
	return use(d)
}

func (d *demo) startReplica(ctx context.Context, log *etcd.Server, dir, name string) (stop func(), err error) {
	listen := "127.0.0.1:0"
	if d.url == "" {
		listen = cmp.Or(d.Listen, listen)
	}
	etcdClient := log.Client()
	server, err := api.Start(ctx, api.Config{Listen: listen, AllowAnonymous: d.AllowAnonymous, Console: console.Handler(), Replica: replica.Config{
		DataDir: filepath.Join(dir, name), Name: name, Version: d.Version, Token: d.Token, EtcdClient: etcdClient,
		Store:  objstore.Config{URL: "file://" + filepath.Join(dir, "store")},
		Logger: slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelError})),
	}})
	if err != nil {
		_ = etcdClient.Close() // the first error is the one to report
		return nil, err
	}
	shutdown := func() {
		ending, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		server.Shutdown(ending)
		_ = etcdClient.Close() // it has nothing left to lose
	}
	c, err := client.New(client.Config{Servers: []string{server.URL}, Token: d.Token})
	if err != nil {
		shutdown()
		return nil, err
	}
	d.url, d.clients = cmp.Or(d.url, server.URL), append(d.clients, c)
	return func() {
		c.Close()
		shutdown()
	}, nil
}

func (d demo) stream(ctx context.Context, table, volatile string) (Result, error) {
	d.Say("Streaming %d batches of %d rows with volatile=%s and target_object_size=%s...", d.Batches, batchRows, volatile, objectSize)
	first := d.clients[0]
	_, err := first.Create(ctx, table, client.Definition{
		OrderBy: []string{"service", "ts"}, Columns: columns,
		Settings: map[string]string{"volatile": volatile, "target_object_size": objectSize},
	})
	if err != nil {
		return Result{}, err
	}
	if err := d.send(ctx, table); err != nil {
		return Result{}, err
	}
	stats, err := first.Settle(ctx, table)
	if err != nil {
		return Result{}, err
	}
	if err := checkRows(ctx, d.clients[replicas-1], table, d.Batches*batchRows); err != nil {
		return Result{}, err
	}
	d.Say("  A scan returned all %d rows, each once and in key order.", stats.Rows)
	result := Result{
		Volatile: volatile, Rows: stats.Rows, Bytes: stats.Bytes, Parts: stats.ActiveParts,
		StoreWriteBytes: stats.StoreWriteBytes, StoreWriteRequests: stats.StoreWriteRequests,
		WritesPerByte: float64(stats.StoreWriteBytes) / float64(stats.Bytes),
	}
	for _, merges := range stats.MergesByReplica {
		result.Merges += merges
	}
	return result, nil
}

// send gives the replicas the batches in turn, while the next ones are being made.
func (d demo) send(ctx context.Context, table string) error {
	s, err := schema.ParseColumns(columns)
	if err != nil {
		return err
	}
	batches := make(chan []byte, 4)
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		defer close(batches)
		for n := range d.Batches {
			file, err := logBatch(s.WithIDs(), n)
			if err != nil {
				return err
			}
			select {
			case batches <- file:
			case <-ctx.Done():
				return ctx.Err()
			}
		}
		return nil
	})
	group.Go(func() error {
		turn := 0
		for file := range batches {
			c := d.clients[turn%replicas]
			if _, err := c.Insert(ctx, table, bytes.NewReader(file), int64(len(file)), client.InsertOptions{ContentType: client.Parquet}); err != nil {
				return err
			}
			turn++
		}
		return nil
	})
	return group.Wait()
}

// checkRows makes sure that a scan has each id below want once, in key order.
func checkRows(ctx context.Context, c *client.Client, table string, want int) error {
	rows, err := c.Scan(ctx, table, client.ScanOptions{Columns: []string{"id", "service", "ts"}, Format: "csv"})
	if err != nil {
		return err
	}
	defer func() { _ = rows.Close() }()
	seen, count, last := make([]bool, want), 0, ""
	lines := bufio.NewScanner(rows)
	for lines.Scan(); lines.Scan(); count++ { // past the header
		// As text these keys sort as they do as values: the comma is below every digit, and no time has a zone.
		text, key, _ := strings.Cut(lines.Text(), ",")
		id, err := strconv.Atoi(text)
		if err != nil || id < 0 || id >= want || seen[id] || key < last {
			return fmt.Errorf("row %d of the scan, %q, was never sent, came before, or is out of order", count+1, lines.Text())
		}
		seen[id], last = true, key
	}
	if lines.Err() == nil && count != want {
		return fmt.Errorf("the scan has %d rows, but %d were sent", count, want)
	}
	return lines.Err()
}
