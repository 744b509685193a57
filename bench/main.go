// Command bench measures Sinter from outside, as a user would: through its binary and its HTTP API. DuckDB makes
// the data, checks every result, and is the peer that speed is compared with. It runs on Linux.
//
// A missed target is only reported, since speed depends on the machine. A wrong result exits 1.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"
)

type command struct {
	name    string
	summary string // empty for the commands that bench starts itself
	run     func(ctx context.Context, args []string) error
}

var commands = []command{
	{"merge", "the four reference merges: Sinter, DuckDB and the codec floor", runMerge},
	{"stream", "the reference stream on three replicas, with store writes counted at a proxy", runStream},
	{"scale", "compact with ten times the rows, large rows, many columns and many inputs", runScale},
	{"ingest", "unpaced inserts against DuckDB; a lookup and a full scan, with and without store latency", runIngest},
	{"changes", "what a delete rewrites, and how much tombstones slow a scan", runChanges},
	{"policies", "what the merge policies write, and merges of wide rows in little memory", runPolicies},
	{"text", "NDJSON and CSV inserts against DuckDB", runText},
	{"samples", "each Parquet file of a folder through compact, and through insert and scan", runSamples},
	{"sql", "run SQL in DuckDB and print the result; logs(first, n) is defined", runSQL},
	{"measure", "", runMeasure},
	{"floor", "", runFloor},
}

// errUsage marks a mistake on the command line that has already been explained.
var errUsage = errors.New("wrong usage")

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := dispatch(ctx, os.Args[1:])
	stop()
	switch {
	case err == nil, errors.Is(err, flag.ErrHelp):
	case errors.Is(err, errUsage):
		os.Exit(2)
	default:
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func dispatch(ctx context.Context, args []string) error {
	for _, c := range commands {
		if len(args) > 0 && args[0] == c.name {
			return c.run(ctx, args[1:])
		}
	}
	fmt.Fprintln(os.Stderr, "Usage: go run . COMMAND [flags]    (COMMAND -h lists its flags)")
	for _, c := range commands {
		if c.summary != "" {
			fmt.Fprintf(os.Stderr, "  %-8s %s\n", c.name, c.summary)
		}
	}
	return errUsage
}

// parse reads flags, which may come before or after the operands, and returns one operand for each name given.
func parse(flags *flag.FlagSet, args []string, names ...string) ([]string, error) {
	var operands []string
	for {
		if err := flags.Parse(args); errors.Is(err, flag.ErrHelp) {
			return nil, err
		} else if err != nil {
			return nil, errUsage
		}
		if flags.NArg() == 0 {
			break
		}
		operands, args = append(operands, flags.Arg(0)), flags.Args()[1:]
	}
	if len(operands) != len(names) {
		return nil, usageError("usage: %s [flags] %s", flags.Name(), strings.Join(names, " "))
	}
	return operands, nil
}

func usageError(format string, args ...any) error {
	progress(format, args...)
	return errUsage
}

// progress says what is going on, apart from the results.
func progress(format string, args ...any) { fmt.Fprintf(os.Stderr, format+"\n", args...) }

// countFlag defines a flag that takes a number of at least 1.
func countFlag(flags *flag.FlagSet, name string, value int, usage string) *int {
	flags.Func(name, fmt.Sprintf("%s (default %d)", usage, value), func(text string) error {
		if _, err := fmt.Sscanf(text+"\n", "%d\n", &value); err != nil || value < 1 {
			return errors.New("want a whole number of at least 1")
		}
		return nil
	})
	return &value
}

// settings holds the values of a repeatable --set flag.
type settings map[string]string

func settingsFlag(flags *flag.FlagSet) settings {
	s := settings{}
	flags.Func("set", "a table setting, as `NAME=VALUE`; repeatable", func(text string) error {
		name, value, ok := strings.Cut(text, "=")
		if !ok {
			return errors.New("want NAME=VALUE")
		}
		s[name] = value
		return nil
	})
	return s
}

// args spells the settings for Sinter's command line.
func (s settings) args() []string {
	var args []string
	for name, value := range s {
		args = append(args, "--set", name+"="+value)
	}
	return args
}
