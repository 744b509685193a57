package chaos

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

// The services of compose.yml.
var (
	replicas    = []string{"replica1", "replica2", "replica3"}
	etcdMembers = []string{"etcd1", "etcd2", "etcd3"}
)

const store, sidecar = "minio", "sidecar"

func without(services []string, left string) []string {
	return slices.DeleteFunc(slices.Clone(services), func(s string) bool { return s == left })
}

// cluster is compose.yml, running as a project with a name, networks and ports of its own.
type cluster struct {
	t          *testing.T
	ctx        context.Context
	results    string            // the folder for the logs
	containers map[string]string // ids, by service
	urls       map[string]string // by service
	links      []link
}

// link is the way from a replica, or from the test, to a service.
type link struct{ from, to string }

func (l link) path() string { return "links/" + l.from + "-" + l.to }

// startCluster returns once the replicas are ready. When the test ends it saves the logs and removes everything.
func startCluster(ctx context.Context, t *testing.T, compose []string, images, results string) *cluster {
	c := &cluster{t: t, ctx: ctx, results: results, containers: map[string]string{}, urls: map[string]string{}}
	project, env := uniqueName(), []string{"IMAGES=" + images}
	compose = slices.Concat(compose, []string{"--project-name", project, "--file", "e2e/chaos/compose.yml"})
	t.Cleanup(func() {
		for service, id := range c.containers {
			// Some versions of Docker will not stop a paused container.
			_, _ = execute(context.Background(), nil, "docker", "unpause", id)
			log, err := c.log(context.Background(), service, time.Time{})
			if err = errors.Join(err, os.WriteFile(filepath.Join(results, service+".log"), log, 0o644)); err != nil {
				t.Error(err)
			}
		}
		if _, err := execute(context.Background(), env, append(compose, "down", "--volumes", "--timeout", "0")...); err != nil {
			t.Error(err)
		}
	})
	up := func(services ...string) {
		_, err := execute(ctx, env, slices.Concat(compose, []string{"up", "--detach"}, services)...)
		for line := range strings.Lines(c.docker("ps", "--all", "--filter", "label=com.docker.compose.project="+project,
			"--format", `{{.Label "com.docker.compose.service"}} {{.ID}}`)) {
			service, id, _ := strings.Cut(strings.TrimSpace(line), " ")
			c.containers[service] = id
		}
		c.must(err)
	}
	up(append([]string{sidecar, store}, etcdMembers...)...)
	c.wire()
	c.etcdLeader(etcdMembers)
	up(replicas...)
	for _, replica := range replicas {
		c.awaitStart(replica)
	}
	return c
}

// wire sets up the sidecar's relays.
func (c *cluster) wire() {
	published := func(port int) string {
		return "http://" + c.docker("port", c.containers[sidecar], fmt.Sprint(port))
	}
	c.urls[sidecar] = published(7000)
	c.eventually("the sidecar to answer", func() error { return c.ready(sidecar) })
	ports := map[string]int{store: 9000}  // where a service listens
	routes := map[string]int{store: 9000} // where a replica looks for it
	for i := range replicas {
		ports[replicas[i]], routes[replicas[i]] = 8470, 8471+i
		ports[etcdMembers[i]], routes[etcdMembers[i]] = 2379, 2371+i
	}
	open := func(from, listen, to string) {
		l := link{from, to}
		c.links = append(c.links, l)
		c.tell(l.path(), fmt.Sprintf("open?listen=%s&to=%s:%d", listen, to, ports[to]))
	}
	for i, service := range slices.Concat(replicas, etcdMembers) {
		open("test", fmt.Sprint(":", 7001+i), service)
		c.urls[service] = published(7001 + i)
	}
	for _, from := range replicas {
		for to, port := range routes {
			open(from, fmt.Sprint("links-of-", from, ":", port), to)
		}
	}
}

func (c *cluster) must(err error) {
	c.t.Helper()
	if err != nil {
		c.t.Fatal(err)
	}
}

// eventually waits until check returns nil.
func (c *cluster) eventually(what string, check func() error) {
	c.t.Helper()
	ctx, cancel := context.WithTimeout(c.ctx, patience)
	defer cancel()
	for err := check(); err != nil; err = check() {
		if !pause(ctx, 200*time.Millisecond) {
			c.t.Fatalf("gave up waiting for %s (%v): %v", what, context.Cause(ctx), err)
		}
	}
}

// pause reports whether the time passed before the context ended.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return ctx.Err() == nil
}

func (c *cluster) docker(args ...string) string {
	c.t.Helper()
	out, err := execute(c.ctx, nil, append([]string{"docker"}, args...)...)
	c.must(err)
	return out
}

// control runs a command of Docker's on the container of a service.
func (c *cluster) control(command, service string) string {
	c.t.Helper()
	return c.docker(append(strings.Fields(command), c.containers[service])...)
}

// end stops a service with a command of Docker's, and requires its exit code. The links to it then refuse connections,
// as a host does whose process has gone.
func (c *cluster) end(command, service, code string) (restart func()) {
	c.t.Helper()
	c.control(command, service)
	mend := c.cut(false, slices.DeleteFunc(slices.Clone(c.links), func(l link) bool { return l.to != service })...)
	if got := c.control("wait", service); got != code {
		c.t.Fatalf("after docker %s, %s exited with %s, want %s", command, service, got, code)
	}
	return func() {
		c.control("start", service)
		if mend(); slices.Contains(replicas, service) {
			c.awaitStart(service)
		}
	}
}

// kill is `kill -9`.
func (c *cluster) kill(service string) (restart func()) { return c.end("kill", service, "137") }

func (c *cluster) freeze(service string) (thaw func()) {
	c.control("pause", service)
	return func() { c.control("unpause", service) }
}

// awaitStart waits until a replica is ready. Like a supervisor it starts it again if it has exited, as it does when etcd
// or the store is slow to answer.
func (c *cluster) awaitStart(replica string) {
	c.t.Helper()
	c.eventually(replica+" to be ready", func() error {
		err := c.ready(replica)
		if err != nil && c.control("inspect --format {{.State.Running}}", replica) == "false" {
			c.t.Logf("%s exited at its start", replica)
			c.control("start", replica)
		}
		return err
	})
}

func (c *cluster) ready(service string) error {
	_, err := call(c.ctx, longTry, http.MethodGet, c.urls[service]+"/readyz", nil)
	return err
}

// tell has the sidecar do something to a link or a disk.
func (c *cluster) tell(path, verb string) {
	c.t.Helper()
	_, err := call(c.ctx, patience, http.MethodPost, c.urls[sidecar]+"/"+path+"/"+verb, nil)
	c.must(err)
}

// cut breaks links. A silent cut holds all bytes back, and delivers them when it is mended. Any other closes the
// connections and refuses new ones.
func (c *cluster) cut(silent bool, links ...link) (mend func()) {
	each := func(verb string) {
		for _, l := range links {
			c.tell(l.path(), verb)
		}
	}
	if silent {
		each("hold")
	} else {
		each("refuse")
	}
	return func() { each("mend") }
}

// etcdLeader waits until these members are all ready and one of them leads, and returns it.
func (c *cluster) etcdLeader(members []string) (leader string) {
	c.t.Helper()
	c.eventually("etcd to have a leader", func() error {
		leader = ""
		for _, name := range members {
			metrics, err := call(c.ctx, longTry, http.MethodGet, c.urls[name]+"/metrics", nil)
			if err = errors.Join(err, c.ready(name)); err != nil {
				return err
			}
			if bytes.Contains(metrics, []byte("\netcd_server_is_leader 1\n")) {
				leader = name
			}
		}
		if leader == "" {
			return fmt.Errorf("none of %v leads", members)
		}
		return nil
	})
	return leader
}

func (c *cluster) log(ctx context.Context, service string, since time.Time) ([]byte, error) {
	args := []string{"logs", c.containers[service]}
	if !since.IsZero() {
		args = append(args, "--since", since.Format(time.RFC3339Nano))
	}
	return exec.CommandContext(ctx, "docker", args...).CombinedOutput()
}

// event is a line of a replica's log.
type event struct {
	Level   string `json:"level"`
	Message string `json:"msg"`
	On      string `json:"on"`
	Error   string `json:"error"`
}

// events returns what a replica has logged. A line that is not JSON, such as a panic's, has no level.
func (c *cluster) events(replica string, since time.Time) (events []event) {
	log, err := c.log(c.ctx, replica, since)
	c.must(err)
	for line := range bytes.Lines(log) {
		var e event
		if json.Unmarshal(line, &e) != nil {
			e.Message = string(line)
		}
		events = append(events, e)
	}
	return events
}
