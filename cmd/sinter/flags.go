package main

import (
	"errors"
	"fmt"
	"math"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/sinter-io/sinter/client"
	"github.com/sinter-io/sinter/internal/etcd"
	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/objstore"
	"github.com/sinter-io/sinter/parts"
)

// positional checks a command's arguments against its usage line, in which [X] is optional and X... repeats.
func positional(cmd *cobra.Command, args []string) error {
	words := strings.Fields(cmd.Use)[1:]
	most := 0
	for i, word := range words {
		if strings.HasPrefix(word, "-") {
			break
		}
		if most++; strings.HasSuffix(word, "...") {
			most = math.MaxInt
		}
		if i >= len(args) && !strings.HasPrefix(word, "[") {
			return fmt.Errorf("%s is missing", strings.TrimSuffix(word, "..."))
		}
	}
	if len(args) > most {
		return fmt.Errorf("unexpected argument %q", args[most])
	}
	return nil
}

// remote completes a command that calls a server.
func (a *app) remote(cmd *cobra.Command, run func(cmd *cobra.Command, c *client.Client, args []string) error) *cobra.Command {
	cmd.Args = positional
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		c, err := a.connect(0)
		if err != nil {
			return err
		}
		defer c.Close()
		return run(cmd, c, args)
	}
	return cmd
}

// size is a flag that takes a number of bytes, such as 512MiB.
type size int64

func (s *size) Type() string { return "size" }

func (s *size) String() string {
	if *s == 0 {
		return "0"
	}
	return strings.NewReplacer(".0 ", "", " ", "").Replace(humanize.IBytes(uint64(*s)))
}

func (s *size) Set(text string) error {
	n, err := humanize.ParseBytes(text)
	if err != nil || n > math.MaxInt64/16 || strings.Contains(text, ",") {
		return errors.New("use a size such as 512MiB or 2GB")
	}
	*s = size(n)
	return nil
}

// parseAssignments reads the NAME=VALUE pairs of a repeatable flag.
func parseAssignments(flag string, pairs []string) (map[string]string, error) {
	values := map[string]string{}
	for _, pair := range pairs {
		name, value, ok := strings.Cut(pair, "=")
		if !ok {
			return nil, usagef("--%s takes NAME=VALUE, not %q", flag, pair)
		}
		values[strings.TrimSpace(name)] = strings.TrimSpace(value)
	}
	return values, nil
}

// definitionFlags are the flags that define a table.
type definitionFlags struct {
	orderBy, partitionBy, columns string
	unordered, upsert             bool
	settings                      []string
}

func (d *definitionFlags) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&d.orderBy, "order-by", "", "the `key`, such as service,ts or 'score desc,id'")
	flags.BoolVar(&d.unordered, "unordered", false, "have no key, and keep rows in the order of their inserts")
	flags.BoolVar(&d.upsert, "upsert", false, "keep only the newest row of each key")
	flags.StringVar(&d.partitionBy, "partition-by", "", "`COL`, hour(COL), day(COL) or month(COL)")
	flags.StringVar(&d.columns, "columns", "", "a column `list`, such as 'id int64, name string'; by default the first insert gives it")
	flags.StringArrayVar(&d.settings, "set", nil, "a table setting as `NAME=VALUE`; repeatable")
	cmd.MarkFlagsMutuallyExclusive("order-by", "unordered")
}

func (d *definitionFlags) given() bool {
	return d.orderBy != "" || d.partitionBy != "" || d.columns != "" || d.unordered || d.upsert || len(d.settings) > 0
}

func (d *definitionFlags) definition() (def client.Definition, err error) {
	def = client.Definition{Unordered: d.unordered, Upsert: d.upsert, PartitionBy: d.partitionBy, Columns: d.columns}
	if def.Settings, err = parseAssignments("set", d.settings); err != nil || d.unordered {
		return def, err
	}
	if d.orderBy == "" {
		return def, usagef("a table needs a key: give --order-by, or --unordered to keep rows as they come")
	}
	key, err := schema.ParseKey(d.orderBy)
	if err != nil {
		return def, usagef("--order-by: %w", err)
	}
	for _, column := range key {
		def.OrderBy = append(def.OrderBy, column.String())
	}
	return def, nil
}

// localSettings reads the --set flags of a command that runs without a server.
func localSettings(pairs []string) (parts.Settings, error) {
	given, err := parseAssignments("set", pairs)
	if err != nil {
		return parts.Settings{}, err
	}
	settings, err := parts.ParseSettings(given)
	if err != nil {
		return settings, usageError{err}
	}
	return settings, nil
}

// registerKey adds the flag that makes a write apply once.
func registerKey(flags *pflag.FlagSet, key *string) {
	flags.StringVar(key, "idempotency-key", "", "makes running the same command again change nothing more")
}

// registerEtcd adds the flags that say how to reach etcd, and where in it the cluster is.
func registerEtcd(flags *pflag.FlagSet, cfg *etcd.Config, prefix *string) {
	flags.StringSliceVar(&cfg.Endpoints, "etcd", nil, "etcd's `URLs` (default an embedded one in --data-dir)")
	flags.StringVar(prefix, "etcd-prefix", "/sinter", "where in etcd the cluster's keys are")
	flags.StringVar(&cfg.CAFile, "etcd-ca", "", "a PEM `file` of the authorities that sign etcd's certificates (default the system's)")
	flags.StringVar(&cfg.CertFile, "etcd-cert", "", "a PEM `file` with a client certificate for etcd")
	flags.StringVar(&cfg.KeyFile, "etcd-key", "", "a PEM `file` with the key of --etcd-cert")
	flags.StringVar(&cfg.User, "etcd-user", "", "the `name` to sign in to etcd with")
	flags.StringVar(&cfg.Password, "etcd-password", "", "the password of --etcd-user; better given as SINTER_ETCD_PASSWORD, or in a file")
	flags.StringVar(&cfg.PasswordFile, "etcd-password-file", "", "a `file` that holds the password of --etcd-user")
}

// registerS3 adds the flags that say how to reach S3.
func registerS3(flags *pflag.FlagSet, cfg *objstore.Config) {
	flags.StringVar(&cfg.Endpoint, "s3-endpoint", "", "`URL` of a store other than Amazon's, such as MinIO; implies path style")
	flags.StringVar(&cfg.Driver, "s3-driver", "aws", "the S3 client: aws or minio")
}

func checkS3(cfg objstore.Config) error {
	if cfg.Driver != "aws" && cfg.Driver != "minio" {
		return usagef("--s3-driver must be aws or minio, not %q", cfg.Driver)
	}
	return nil
}
