package main

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sinter-io/sinter/internal/simulate"
)

func simulateFile(t *testing.T, content string, flags ...string) (code int, stdout, stderr string) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "workload.json")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	var out, errs bytes.Buffer
	return run(t.Context(), append([]string{"simulate", path}, flags...), nil, &out, &errs), out.String(), errs.String()
}

func TestSimulateTakesFlagsOverTheFile(t *testing.T) {
	code, stdout, stderr := simulateFile(t, `{"rate": "2MB", "batch_size": 1000000, "duration": "1h", "settings": {"max_merge_parts": 4}}`,
		"--json", "--duration", "10s", "--compare", "policies=basic,overlap,volatile=off")
	var results []simulate.Result
	if err := json.Unmarshal([]byte(stdout), &results); err != nil || code != 0 || len(results) != 2 {
		t.Fatalf("exit %d, %v: %s%s", code, err, stdout, stderr)
	}
	r := results[1]
	if r.Batches != 20 || r.Settings["max_merge_parts"] != "4" || r.Settings["policies"] != "basic,overlap" || r.Settings["volatile"] != "off" {
		t.Errorf("%d batches, with %v", r.Batches, r.Settings)
	}
}

func TestSimulateNamesWhatIsWrong(t *testing.T) {
	for content, cause := range map[string]string{
		`[1]`:                        "JSON object",
		`{"speed": 1}`:               `"speed" is not part of a workload`,
		`{"rate": "fast"}`:           `rate cannot be "fast"`,
		`{"replicas": 0}`:            "1 to 1000 replicas",
		`{"settings": {"size": 10}}`: `"size" is not a setting`,
	} {
		if code, _, stderr := simulateFile(t, content); code == 0 || !strings.Contains(stderr, cause) {
			t.Errorf("%s: exit %d, %s", content, code, stderr)
		}
	}
}
