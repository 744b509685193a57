// Command probe exits 0 if a URL answers 200. It is the health check of images that have no shell or curl.
package main

import (
	"flag"
	"fmt"
	"net/http"
	"os"
	"time"

	"github.com/sinter-io/sinter/internal/credential"
)

func main() {
	caFile := flag.String("tls-ca", "", "a PEM `file` of the authorities to trust (default the system's)")
	if flag.Parse(); flag.NArg() != 1 {
		fmt.Fprintln(os.Stderr, "usage: probe [--tls-ca FILE] URL")
		os.Exit(2)
	}
	if err := probe(flag.Arg(0), *caFile); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func probe(url, caFile string) error {
	authorities, err := credential.ReadAuthorities(caFile)
	if err != nil {
		return fmt.Errorf("--tls-ca: %w", err)
	}
	// Its own transport ignores the proxy variables that Docker may put into a container.
	client := http.Client{Transport: &http.Transport{TLSClientConfig: credential.Trusting(authorities)}, Timeout: 3 * time.Second}
	response, err := client.Get(url)
	if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("%s answered %s", response.Request.URL.Redacted(), response.Status)
	}
	return nil
}
