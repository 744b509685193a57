package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

var consoleBlock = regexp.MustCompile("(?s)```console\n(.*?)```")

// TestGettingStarted types each command of the page into a shell, and expects what the page shows after it. Three dots
// stand for any text.
func TestGettingStarted(t *testing.T) {
	page, err := os.ReadFile("../docs/getting-started.md")
	if err != nil {
		t.Fatal(err)
	}
	s, _ := newShell(t).serveAlone()
	bin := filepath.Dir(s.command(t.Context()).Path)
	ran := 0
	for _, block := range consoleBlock.FindAllStringSubmatch(string(page), -1) {
		for _, step := range strings.Split("\n"+strings.ReplaceAll(block[1], "\\\n", ""), "\n$ ")[1:] {
			line, shown, _ := strings.Cut(step, "\n")
			cmd := exec.CommandContext(t.Context(), "sh", "-c", line)
			cmd.Dir, cmd.Env = s.dir, s.with("PATH="+bin+string(os.PathListSeparator)+os.Getenv("PATH")).env
			out, err := cmd.CombinedOutput()
			if err != nil {
				t.Fatalf("%s: %v\n%s", line, err, out)
			}
			want := strings.ReplaceAll(regexp.QuoteMeta(strings.TrimSpace(shown)), `\.\.\.`, "(?s:.*)")
			if !regexp.MustCompile("^" + want + "$").MatchString(strings.TrimSpace(string(out))) {
				t.Errorf("%s printed\n%s\nbut the page shows\n%s", line, out, shown)
			}
			ran++
		}
	}
	if ran < 10 {
		t.Errorf("found only %d commands on the page", ran)
	}
}
