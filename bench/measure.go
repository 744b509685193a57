package main

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"
)

// cost is what one run of a program took.
type cost struct {
	Wall, CPU time.Duration
	Peak      int64 // resident bytes
	Output    int64 // bytes written
}

// measure runs a program to its end.
//
// Linux starts a child's peak memory at its parent's, and this process has DuckDB in it. So a fresh, small copy of
// bench stands in between.
func measure(ctx context.Context, program string, args ...string) (cost, error) {
	self, err := os.Executable()
	if err != nil {
		return cost{}, err
	}
	return costOf(ctx, self, append([]string{"measure", program}, args...)...)
}

// costOf runs a program that prints a cost.
func costOf(ctx context.Context, program string, args ...string) (cost, error) {
	out, err := output(newCommand(ctx, program, args...))
	if err != nil {
		return cost{}, err
	}
	var c cost
	return c, json.Unmarshal(out, &c)
}

func runMeasure(ctx context.Context, args []string) error {
	if len(args) == 0 {
		return usageError("usage: measure PROGRAM [ARGUMENT...]")
	}
	cmd := newCommand(ctx, args[0], args[1:]...)
	cmd.Stderr = os.Stderr
	start := time.Now()
	if err := cmd.Run(); err != nil {
		return fmt.Errorf("%s: %w", filepath.Base(args[0]), err)
	}
	c := cost{Wall: time.Since(start), CPU: cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()}
	if usage, ok := cmd.ProcessState.SysUsage().(*syscall.Rusage); ok {
		c.Peak = usage.Maxrss << 10
	}
	return json.NewEncoder(os.Stdout).Encode(c)
}

// measureDuckDB runs statements in a DuckDB that has a process to itself.
func measureDuckDB(ctx context.Context, statements ...string) (cost, error) {
	self, err := os.Executable()
	if err != nil {
		return cost{}, err
	}
	return measure(ctx, self, append([]string{"sql"}, statements...)...)
}

// newCommand prepares a child that ends with bench, and that no setting of the user's can point at a real cluster
// or bucket.
func newCommand(ctx context.Context, program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	cmd.Env = slices.DeleteFunc(os.Environ(), func(variable string) bool {
		prefix, _, _ := strings.Cut(variable, "_")
		return slices.Contains([]string{"SINTER", "AWS", "MINIO", "ETCD", "OTEL"}, prefix)
	})
	cmd.Env = append(cmd.Env, "AWS_EC2_METADATA_DISABLED=true", "AWS_REGION="+storeRegion,
		"AWS_ACCESS_KEY_ID="+storeUser, "AWS_SECRET_ACCESS_KEY="+storePassword,
		"AWS_CONFIG_FILE="+os.DevNull, "AWS_SHARED_CREDENTIALS_FILE="+os.DevNull)
	return cmd
}

// The account of the MinIO that bench starts on loopback.
const (
	storeUser     = "bench"
	storePassword = "bench-password"
	storeRegion   = "us-east-1"
)

// output runs a command and returns what it printed. Its error holds the command's own message.
func output(cmd *exec.Cmd) ([]byte, error) {
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%s (%w)", lastLines(stderr.String(), 20), err)
	}
	return out, nil
}

func lastLines(text string, n int) string {
	lines := strings.Split(strings.TrimSpace(text), "\n")
	return strings.Join(lines[max(0, len(lines)-n):], "\n")
}

// quantile returns the value that a share q of the values do not exceed. It sorts them.
func quantile[T cmp.Ordered](values []T, q float64) T {
	slices.Sort(values)
	return values[min(len(values)-1, int(q*float64(len(values))))]
}

// medianCost takes the median of each figure on its own.
func medianCost(runs []cost) cost {
	var wall, cpu []time.Duration
	var peak, size []int64
	for _, c := range runs {
		wall, cpu, peak, size = append(wall, c.Wall), append(cpu, c.CPU), append(peak, c.Peak), append(size, c.Output)
	}
	return cost{quantile(wall, 0.5), quantile(cpu, 0.5), quantile(peak, 0.5), quantile(size, 0.5)}
}
