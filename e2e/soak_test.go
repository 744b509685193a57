package e2e

import (
	"context"
	"flag"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"go.etcd.io/etcd/server/v3/embed"
	"go.uber.org/zap"
	"golang.org/x/sync/errgroup"

	"github.com/sinter-io/sinter/client"
)

var (
	soakInserts  = flag.Int("soak.inserts", 100_000, "how many inserts BenchmarkSoak sends")
	soakSettings = flag.String("soak.set", "retention=10s,idempotency_window=10s", "its table's settings, as NAME=VALUE,...")
	soakEmbedded = flag.Bool("soak.embedded", false, "use the embedded etcd, which means restarting the replica to measure its start")
)

const soakStages, soakSenders = 10, 8

// soaked is what is measured after each tenth of the inserts.
type soaked struct {
	etcd, memory int64 // bytes: etcd's database, or all of an embedded one's folder; the replica's largest resident set
	start        time.Duration
}

// BenchmarkSoak shows whether etcd, a replica's memory and its start level off while inserts of one row keep coming,
// each with an idempotency key and most with an entry of their own. The external etcd has etcd's defaults, so it does not
// compact itself. The start is the CPU time that a process takes until it serves. Retired parts and keys grow until their
// windows have passed, so those are short here; -soak.set= shows what they cost. It needs Linux.
//
//	go test ./e2e -run '^$' -bench Soak -timeout 2h
func BenchmarkSoak(b *testing.B) {
	dir := b.TempDir()
	flags, etcdFiles := []string{"--memtable-size", "1", "--memtable-wait", "0"}, filepath.Join(dir, "first", "etcd")
	if !*soakEmbedded {
		etcdFiles = filepath.Join(dir, "etcd", "member", "snap", "db")
		flags = append(flags, "--etcd", soakEtcd(b, filepath.Join(dir, "etcd")), "--store", "file://"+filepath.Join(dir, "store"))
	}
	first := startSoaker(b, filepath.Join(dir, "first"), flags)
	settings := map[string]string{}
	for pair := range strings.FieldsFuncSeq(*soakSettings, func(r rune) bool { return r == ',' }) {
		name, value, _ := strings.Cut(pair, "=")
		settings[name] = value
	}
	_, err := first.Create(b.Context(), "soak", client.Definition{OrderBy: []string{"id"}, Columns: "id int64, v string", Settings: settings})
	soakCheck(b, err)

	fmt.Println("inserts  entries  retired  etcd MB  memory MB  start ms")
	var stages []soaked
	for stage, each := 1, *soakInserts/soakStages; stage <= soakStages; stage++ {
		var now soaked
		now.memory = first.send(b, (stage-1)*each, stage*each)
		stats, err := first.Stats(b.Context(), "soak")
		if soakCheck(b, err); stats.Rows != int64(stage*each) {
			b.Fatalf("the table has %d rows after %d inserts", stats.Rows, stage*each)
		}
		now.etcd = sizeOfFiles(etcdFiles)
		starter := filepath.Join(dir, "second")
		if *soakEmbedded {
			starter = filepath.Join(dir, "first")
			first.stop()
		}
		started := startSoaker(b, starter, flags)
		if now.start = started.cpu(b); *soakEmbedded {
			first = started
		} else {
			started.stop()
		}
		fmt.Printf("%7d  %7d  %7d  %7.1f  %9.0f  %8d\n", stage*each, stats.Position, stats.RetiredObjects,
			float64(now.etcd)/1e6, float64(now.memory)/1e6, now.start.Milliseconds())
		stages = append(stages, now)
	}
	// Steady growth would give 9 to 4.
	for unit, of := range map[string]func(soaked) int64{
		"etcd":   func(s soaked) int64 { return s.etcd },
		"memory": func(s soaked) int64 { return s.memory },
		"start":  func(s soaked) int64 { return int64(s.start) },
	} {
		sum := func(three []soaked) float64 { return float64(of(three[0]) + of(three[1]) + of(three[2])) }
		b.ReportMetric(sum(stages[7:])/sum(stages[2:]), unit+"-late/early")
	}
}

func soakCheck(b *testing.B, err error) {
	b.Helper()
	if err != nil {
		b.Fatal(err)
	}
}

func soakEtcd(b *testing.B, dir string) string {
	anyPort := []url.URL{{Scheme: "http", Host: "127.0.0.1:0"}}
	config := embed.NewConfig()
	config.Dir, config.EnableGRPCGateway, config.ZapLoggerBuilder = dir, false, embed.NewZapLoggerBuilder(zap.NewNop())
	config.ListenClientUrls, config.AdvertiseClientUrls, config.ListenPeerUrls = anyPort, anyPort, nil
	etcd, err := embed.StartEtcd(config)
	soakCheck(b, err)
	b.Cleanup(etcd.Close)
	return "http://" + etcd.Clients[0].Addr().String()
}

func sizeOfFiles(root string) (bytes int64) {
	_ = filepath.Walk(root, func(_ string, info fs.FileInfo, err error) error {
		if err == nil { // etcd deletes files as it goes
			bytes += info.Size()
		}
		return nil
	})
	return bytes
}

// soaker is a replica and a client for it.
type soaker struct {
	*client.Client
	cmd *exec.Cmd
}

func startSoaker(b *testing.B, dataDir string, flags []string) soaker {
	address := filepath.Join(dataDir, "address")
	_ = os.Remove(address)
	s := soaker{cmd: exec.CommandContext(b.Context(), binary, append([]string{"serve", "--listen", "127.0.0.1:0", "--data-dir", dataDir, "--log-level", "error"}, flags...)...)}
	s.cmd.Env, s.cmd.Stderr = []string{"AWS_EC2_METADATA_DISABLED=true"}, os.Stderr
	soakCheck(b, s.cmd.Start())
	b.Cleanup(func() { _ = s.cmd.Wait() })
	for deadline, poll := time.Now().Add(patience), time.Tick(5*time.Millisecond); ; <-poll {
		server, err := os.ReadFile(address)
		if err == nil || time.Now().After(deadline) {
			soakCheck(b, err)
			s.Client, err = client.New(client.Config{Servers: []string{strings.TrimSpace(string(server))}})
			soakCheck(b, err)
			return s
		}
	}
}

func (s soaker) stop() {
	s.Close()
	_, _ = s.cmd.Process.Signal(syscall.SIGTERM), s.cmd.Wait()
}

// cpu returns the time for which the replica's threads have run.
func (s soaker) cpu(b *testing.B) (total time.Duration) {
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", s.cmd.Process.Pid))
	for _, thread := range threads {
		var ran time.Duration
		text, err := os.ReadFile(thread)
		soakCheck(b, err)
		_, err = fmt.Sscan(string(text), &ran)
		soakCheck(b, err)
		total += ran
	}
	return total
}

// send inserts a range of rows, one by one, and returns the most memory that the replica was seen to hold.
func (s soaker) send(b *testing.B, from, to int) (peak int64) {
	var next atomic.Int64
	next.Store(int64(from))
	senders, sending := errgroup.WithContext(b.Context())
	for range soakSenders {
		senders.Go(func() (err error) {
			for n := next.Add(1); n <= int64(to) && err == nil; n = next.Add(1) {
				row := strings.NewReader(fmt.Sprintf(`{"id":%d,"v":"row %d"}`, n*7919%1_000_003, n))
				ctx, cancel := context.WithTimeout(sending, patience)
				_, err = s.Insert(ctx, "soak", row, row.Size(), client.InsertOptions{ContentType: "application/x-ndjson"})
				cancel()
			}
			return err
		})
	}
	for poll := time.Tick(100 * time.Millisecond); next.Load() < int64(to) && sending.Err() == nil; <-poll {
		var all, resident int64
		statm, err := os.ReadFile(fmt.Sprintf("/proc/%d/statm", s.cmd.Process.Pid))
		soakCheck(b, err)
		_, err = fmt.Sscan(string(statm), &all, &resident)
		soakCheck(b, err)
		peak = max(peak, resident*int64(os.Getpagesize()))
	}
	soakCheck(b, senders.Wait())
	return peak
}
