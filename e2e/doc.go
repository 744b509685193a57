// Package e2e tests Sinter as its users run it: real processes, driven through the command line and HTTP.
//
// The tests that need MinIO use a directory store or are skipped until `go run ./internal/testminio/install` has
// built it. With SINTER_TEST_FULL=1 they insist on it, and on Docker, in which they test docker-compose.yml.
package e2e
