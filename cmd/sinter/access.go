package main

import (
	"fmt"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/sinter-io/sinter/client"
	"github.com/sinter-io/sinter/internal/credential"
)

// secretFlags are the two ways to give a token: --NAME and --NAME-file.
type secretFlags struct{ name, value, file string }

func (s *secretFlags) register(flags *pflag.FlagSet, name, usage string) {
	s.name = name
	flags.StringVar(&s.value, name, "", usage)
	flags.StringVar(&s.file, name+"-file", "", "a `file` that holds --"+name)
}

// read returns the secret, or "" if there is none. The space around it is dropped, as HTTP would drop it.
func (s secretFlags) read() (string, error) {
	switch value := strings.TrimSpace(s.value); {
	case s.value != "" && s.file != "":
		return "", usagef("give --%s or --%[1]s-file, not both", s.name)
	case s.value != "" && value == "":
		return "", usagef("--%s is blank", s.name)
	case s.file == "":
		return value, nil
	}
	value, err := credential.ReadSecret(s.file)
	if err != nil {
		return "", fmt.Errorf("--%s-file: %w", s.name, err)
	}
	return value, nil
}

// otherWay returns the name of the flag that would give the same secret as this one.
func otherWay(flag string) string {
	if name, ok := strings.CutSuffix(flag, "-file"); ok {
		return name
	}
	return flag + "-file"
}

// connect returns a client for --server.
func (a *app) connect(retryFor time.Duration) (*client.Client, error) {
	c, err := client.New(client.Config{Servers: strings.Split(a.server, ","), Token: a.token, CAFile: a.caFile, RetryFor: retryFor})
	if err != nil {
		return nil, usageError{err}
	}
	return c, nil
}
