package main

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
)

var wantedByParser = map[string]string{
	"ParseUint": "a whole number of 0 or more", "ParseInt": "a whole number", "ParseFloat": "a number", "ParseBool": "true or false",
}

// plainFlagError says what a flag takes, in place of the name of the Go function that refused its value.
func plainFlagError(err error) error {
	if text := err.Error(); strings.HasPrefix(text, "unknown shorthand flag") || strings.HasPrefix(text, "bad flag syntax") {
		text, _, _ = strings.Cut(text, "=") // the value may be a secret, as in -token=VALUE
		return errors.New(text)
	}
	var number *strconv.NumError
	if !errors.As(err, &number) || errors.Is(err, strconv.ErrRange) || wantedByParser[number.Func] == "" {
		return err
	}
	return fmt.Errorf("%suse %s", strings.TrimSuffix(err.Error(), number.Error()), wantedByParser[number.Func])
}
