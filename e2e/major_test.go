package e2e

import (
	"context"
	"fmt"
	"net/http"
	"testing"
)

func TestScansGoElsewhereDuringARotatingMajorMerge(t *testing.T) {
	c := newCluster(t)
	c.flags = append(c.flags, "--upload-bandwidth", "8KiB") // which makes a turn last
	replicas := map[string]*replica{"r1": c.join("r1", "aws"), "r2": c.join("r2", "aws")}
	s := c.with("SINTER_SERVER=" + replicas["r1"].url)
	s.run("create", "logs", "--order-by", "service,id", "--set", "auto_merge=off", "--set", "major_rotate=on")
	for i := range 2 {
		s.write("batch.parquet", toParquet(t, events(i*20_000, 20_000)))
		s.run("insert", "logs", "batch.parquet")
	}
	merging, stop := context.WithCancel(t.Context())
	major := s.command(merging, "merge", "logs", "--major")
	if err := major.Start(); err != nil {
		t.Fatal(err)
	}
	defer func() { stop(); _ = major.Wait() }()
	var holder string
	eventually(t, func() error {
		plan := runJSON[struct {
			Running []struct{ Holder, Stage string }
		}](s, "plan", "logs")
		if len(plan.Running) != 1 || plan.Running[0].Stage != "uploading" {
			return fmt.Errorf("under way: %+v", plan.Running)
		}
		holder = plan.Running[0].Holder
		return nil
	})
	for name, r := range replicas {
		req, err := http.NewRequestWithContext(t.Context(), http.MethodGet, r.url+"/v1/tables/logs/rows?limit=1", http.NoBody)
		if err != nil {
			t.Fatal(err)
		}
		resp, err := http.DefaultClient.Do(req)
		if err != nil {
			t.Fatal(err)
		}
		_ = resp.Body.Close()
		if served := resp.Header.Get("Sinter-Replica"); served == holder || replicas[served] == nil {
			t.Errorf("a scan sent to %s was served by %q, while %s has its turn", name, served, holder)
		}
		sameRows(t, c.with("SINTER_SERVER="+r.url).scan("logs"), sorted(events(0, 40_000)))
	}
}
