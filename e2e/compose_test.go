package e2e

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"testing"
)

// project is a Compose project with a name and ports of its own, so that it touches nothing of the user's.
type project struct {
	t       *testing.T
	compose []string
	env     []string
}

func (p project) try(args ...string) (string, error) {
	var stderr bytes.Buffer
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Dir, cmd.Env, cmd.Stderr = "..", p.env, &stderr
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%q: %w\n%s", args, err, &stderr)
	}
	return strings.TrimSpace(string(out)), nil
}

// run runs a command of Compose's.
func (p project) run(args ...string) string {
	p.t.Helper()
	out, err := p.try(append(p.compose, args...)...)
	if err != nil {
		p.t.Fatal(err)
	}
	return out
}

// up runs the script that users run, and returns the replicas' URLs.
func (p project) up() []string {
	p.t.Helper()
	out, err := p.try("scripts/compose-up")
	if err != nil {
		p.t.Fatal(err)
	}
	servers := strings.Split(strings.TrimPrefix(out, "export SINTER_SERVER="), ",")
	if len(servers) != 3 {
		p.t.Fatalf("compose-up printed %q", out)
	}
	return servers
}

func TestCompose(t *testing.T) {
	if os.Getenv("SINTER_TEST_FULL") != "1" {
		t.Skip("set SINTER_TEST_FULL=1 to build the images and test docker-compose.yml")
	}
	if out, err := exec.Command("docker", "version").CombinedOutput(); err != nil {
		t.Fatalf("SINTER_TEST_FULL is set, but Docker does not answer: %v\n%s", err, out)
	}
	const user, password, token = "compose-test", "compose-test-secret", "compose-test-token"
	p := project{t: t, compose: []string{"docker", "compose"}, env: append(os.Environ(),
		"COMPOSE_PROJECT_NAME=sinter-e2e-"+strings.ToLower(rand.Text()[:8]), "COMPOSE_FILE=docker-compose.yml",
		"SINTER_PORT_1=0", "SINTER_PORT_2=0", "SINTER_PORT_3=0", "MINIO_PORT=0",
		"MINIO_ROOT_USER="+user, "MINIO_ROOT_PASSWORD="+password, "SINTER_TOKEN="+token,
	)}
	if _, err := p.try("docker", "compose", "version"); err != nil {
		p.compose = []string{"docker-compose"}
	}
	t.Cleanup(func() {
		if t.Failed() {
			logs, _ := p.try(append(p.compose, "logs", "--tail", "30")...)
			t.Log(logs)
		}
		p.run("down", "--volumes", "--rmi", "local", "--timeout", "0")
	})
	servers := p.up()
	s := newShell(t, "SINTER_TOKEN="+token)
	on := func(server string) shell { return s.with("SINTER_SERVER=" + server) }
	mentions(t, on(servers[0]).run("replicas"), "replica1", "replica2", "replica3")
	on(servers[0]).with("SINTER_TOKEN=").fails(1, "token", "tables")

	const batches, batchRows = 30, 200
	on(servers[0]).run("create", "events", "--order-by", eventKey)
	for i := range batches {
		s.write("batch.parquet", toParquet(t, events(i*batchRows, batchRows)))
		on(servers[i%len(servers)]).run("insert", "events", "batch.parquet")
	}
	want := sorted(events(0, batches*batchRows))
	for _, server := range servers {
		sameRows(t, on(server).scan("events"), want)
	}
	on(servers[1]).run("settle", "events")
	store := s3Reader(t, "http://"+p.run("port", "minio", "9000"), user, password)
	if parts := on(servers[2]).checkSettled("events", store, want); len(parts) > batches/4 {
		t.Errorf("%d batches settled into as many as %d parts", batches, len(parts))
	}

	// The volumes outlive the containers.
	p.run("down", "--timeout", "0")
	p.run("up", "--detach", "replica1")
	server := "http://" + p.run("port", "replica1", "8470")
	eventually(t, func() error {
		_, err := request(t.Context(), http.MethodGet, server+"/readyz", nil, nil)
		return err
	})
	sameRows(t, on(server).scan("events"), want)
}
