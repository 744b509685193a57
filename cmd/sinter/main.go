// Sinter keeps sorted Parquet tables on object storage merged while small batches stream in.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/sinter-io/sinter/internal/credential"
	"github.com/sinter-io/sinter/internal/rowformat"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// The first signal asks for a clean stop, and a second one ends the process.
	context.AfterFunc(ctx, stop)
	os.Exit(run(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}

// app is what the commands share.
type app struct {
	stdin          io.Reader
	stdout, stderr io.Writer

	server, caFile string
	tokenFlags     secretFlags
	token          string // once the command has begun
	json           bool
	began          bool // the command line has been accepted
}

// usageError is a wrong command line, for which the exit status is 2.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

func run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	a := &app{stdin: stdin, stdout: stdout, stderr: stderr}
	root := a.root()
	root.SetArgs(args)
	root.SetOut(stdout)
	root.SetErr(stderr)
	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	if ctx.Err() != nil && errors.Is(err, context.Canceled) {
		err = errors.New("interrupted")
	}
	for line := range strings.Lines(err.Error()) {
		if line = strings.TrimSpace(line); line != "" {
			a.notef("sinter: %s", credential.Redact(line))
		}
	}
	if a.began && !errors.As(err, new(usageError)) {
		return 1
	}
	a.notef("Run `%s --help` for usage.", cmd.CommandPath())
	return 2
}

func (a *app) root() *cobra.Command {
	root := &cobra.Command{
		Use:   "sinter",
		Short: "Keep sorted Parquet tables on object storage merged",
		Long: "Sinter merges small batches into large sorted Parquet files, and writes each byte to the store about twice.\n\n" +
			"Every flag has an environment variable: --data-dir is SINTER_DATA_DIR.",
		Example:      "  sinter demo\n  sinter serve &\n  sinter insert logs batch.parquet --create --order-by service,ts\n  sinter scan logs --limit 10",
		Version:      version(),
		SilenceUsage: true, SilenceErrors: true,
		PersistentPreRunE: func(cmd *cobra.Command, _ []string) (err error) {
			if err := flagsFromEnvironment(cmd.Flags()); err != nil {
				return err
			}
			if err := errors.Join(cmd.ValidateRequiredFlags(), cmd.ValidateFlagGroups()); err != nil {
				return err
			}
			a.began = true
			a.token, err = a.tokenFlags.read()
			return err
		},
	}
	root.SetFlagErrorFunc(func(_ *cobra.Command, err error) error { return plainFlagError(err) })
	flags := root.PersistentFlags()
	flags.StringVar(&a.server, "server", "http://127.0.0.1:8470", "URL of a replica; a comma-separated list fails over")
	a.tokenFlags.register(flags, "token", "the token that the replicas expect")
	flags.StringVar(&a.caFile, "tls-ca", "", "a PEM `file` of the authorities that sign the replicas' certificates (default the system's)")
	flags.BoolVar(&a.json, "json", false, "print JSON")

	cobra.EnableCommandSorting = false
	for _, group := range []struct {
		title    string
		commands []*cobra.Command
	}{
		{"Without a server:", []*cobra.Command{a.demo(), a.serve(), a.compact(), a.simulate(), a.recover()}},
		{"Tables and rows:", []*cobra.Command{a.create(), a.tables(), a.describe(), a.drop(), a.insert(), a.scan(), a.files(), a.attach(), a.detach()}},
		{"Changing:", []*cobra.Command{a.delete(), a.update(), a.truncate(), a.alter()}},
		{"Merging:", []*cobra.Command{a.parts(), a.plan(), a.settle(), a.merge(), a.freeze()}},
		{"Operating:", []*cobra.Command{a.stats(), a.verify(), a.discard(), a.gc(), a.log(), a.replicas(), a.drain(), a.health(), a.version()}},
	} {
		root.AddGroup(&cobra.Group{ID: group.title, Title: group.title})
		for _, cmd := range group.commands {
			cmd.GroupID = group.title
			root.AddCommand(cmd)
		}
	}
	return root
}

// flagsFromEnvironment sets each flag that is not on the command line from its variable.
func flagsFromEnvironment(flags *pflag.FlagSet) (err error) {
	given := map[string]bool{}
	flags.Visit(func(f *pflag.Flag) { given[f.Name], given[otherWay(f.Name)] = true, true })
	flags.VisitAll(func(f *pflag.Flag) {
		name := "SINTER_" + strings.ToUpper(strings.ReplaceAll(f.Name, "-", "_"))
		value := os.Getenv(name)
		if given[f.Name] || value == "" || f.Name == "help" || f.Name == "version" {
			return
		}
		values := []string{value}
		if f.Value.Type() == "stringArray" { // a repeatable flag takes one value a line
			values = strings.Split(strings.TrimSpace(value), "\n")
		}
		for _, v := range values {
			if failed := flags.Set(f.Name, v); failed != nil {
				err = errors.Join(err, fmt.Errorf("%s: %w", name, plainFlagError(failed)))
			}
		}
	})
	return err
}

// notef writes a line for a person to standard error. What it quotes cannot drive the terminal.
func (a *app) notef(format string, args ...any) {
	_, _ = fmt.Fprintln(a.stderr, rowformat.EscapeTerminal(fmt.Sprintf(format, args...))) // there is nowhere else to say so
}
