package e2e

import (
	"fmt"
	"net/http"
	"os"
	"regexp"
	"strconv"
	"syscall"
	"testing"
	"time"
)

func TestRowsSurviveKillAndRestart(t *testing.T) {
	t.Parallel()
	home := newShell(t)
	s, first := home.serveAlone()
	const files, fileRows = 12, 500
	for i := range files {
		name := fmt.Sprintf("mine-%d.parquet", i)
		s.write(name, toParquet(t, events(i*fileRows, fileRows)))
		s.run("insert", "events", name, "--create", "--order-by", eventKey)
	}
	last := toParquet(t, events(files*fileRows, fileRows))
	if err := insertParquet(t.Context(), first.url, "events", "last", last); err != nil {
		t.Fatal(err)
	}
	first.kill()

	s, second := home.serveAlone()
	want := sorted(events(0, (files+1)*fileRows))
	sameRows(t, s.scan("events"), want)
	// A sender that missed the answer sends the batch again.
	if err := insertParquet(t.Context(), second.url, "events", "last", last); err != nil {
		t.Fatal(err)
	}
	s.run("settle", "events")
	s.checkSettled("events", objectReader{}, want)

	if err := second.cmd.Process.Signal(syscall.SIGTERM); err != nil {
		t.Fatal(err)
	}
	select {
	case <-second.exited:
	case <-time.After(patience):
		t.Fatal("serve did not end on SIGTERM")
	}
	if !second.cmd.ProcessState.Success() {
		t.Errorf("on SIGTERM, serve ended with %v", second.cmd.ProcessState)
	}
	s, _ = home.serveAlone()
	sameRows(t, s.scan("events"), want)
}

func TestTokenGuardsAllButHealth(t *testing.T) {
	t.Parallel()
	const token = "a-token-for-this-test"
	s := newShell(t)
	r := s.serve("sinter-data", "--token", token)
	s = s.with("SINTER_SERVER=" + r.url)

	s.fails(1, "token", "create", "events", "--order-by", eventKey)
	s.fails(1, "token", "tables", "--token", "another")
	s.run("--token", token, "create", "events", "--order-by", eventKey)
	mentions(t, s.with("SINTER_TOKEN="+token).run("tables"), "events")
	s.run("health")
	_, err := request(t.Context(), http.MethodGet, r.url+"/v1/tables/events/rows", nil, nil)
	wantRefusal(t, err, http.StatusUnauthorized)
	if _, err := request(t.Context(), http.MethodGet, r.url+"/healthz", nil, nil); err != nil {
		t.Error(err)
	}
}

func TestDemo(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	out := s.run("demo")
	writesPerByte := map[string]float64{}
	for _, row := range regexp.MustCompile(`(?m)^(on|off) .* ([0-9.]+)$`).FindAllStringSubmatch(out, -1) {
		writesPerByte[row[1]], _ = strconv.ParseFloat(row[2], 64)
	}
	if on, off := writesPerByte["on"], writesPerByte["off"]; on < 1 || on >= off {
		t.Errorf("want fewer writes per byte with volatile parts on than off:\n%s", out)
	}
	if left, err := os.ReadDir(s.dir); err != nil || len(left) > 0 {
		t.Errorf("the demo left %v in the working folder (%v)", left, err)
	}
}
