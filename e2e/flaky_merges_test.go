package e2e

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"
)

// What a replica logs about a part.
const (
	merged       = "materialized"
	uploadFailed = "cannot upload a part; will resume"
	uploaded     = "uploaded"
	gaveUp       = "gave up an upload"
	tookOver     = "took over a part"
)

// logLine is a line of a replica's JSON log.
type logLine struct {
	Time    time.Time `json:"time"`
	Message string    `json:"msg"`
	Replica string    `json:"replica"`
	Table   string    `json:"table"`
	Part    string    `json:"part"`
	Error   string    `json:"error"`

	process *replica
	killed  time.Time // when its process was, if it was
}

func (l logLine) samePart(o logLine) bool { return l.Table == o.Table && l.Part == o.Part }

func (r *replica) logLines(t *testing.T) (lines []logLine) {
	t.Helper()
	text, err := os.ReadFile(r.log)
	if err != nil {
		t.Fatal(err)
	}
	for line := range bytes.Lines(text[:bytes.LastIndexByte(text, '\n')+1]) {
		l := logLine{process: r}
		if err := json.Unmarshal(line, &l); err != nil {
			t.Fatalf("a replica logged %q", line)
		}
		lines = append(lines, l)
	}
	return lines
}

// mergeCount says how often merges were run.
type mergeCount struct{ first, afterKill, afterLostLease int }

// countMerges reads the logs of all processes, in order of time. A part may be merged again only because it has passed
// to another holder: its own keeps the file through failed uploads, and through a kill too.
func countMerges(lines []logLine) (count mergeCount, err error) {
	for i, line := range lines {
		if line.Message != merged {
			continue
		}
		var before *logLine
		for _, l := range lines[:i] {
			if l.Message == merged && l.samePart(line) {
				before = &l
			}
		}
		if before == nil {
			count.first++
			continue
		}
		killed := !before.killed.IsZero() && before.killed.Before(line.Time)
		// The merge can end before its takeover is logged, and a kill can keep that from being logged at all.
		taken := slices.ContainsFunc(lines, func(l logLine) bool {
			return l.Message == tookOver && l.samePart(line) && l.Replica == line.Replica && l.Time.After(before.Time)
		})
		switch {
		case killed && (taken || before.Replica != line.Replica):
			count.afterKill++
		case taken:
			count.afterLostLease++
		default:
			return count, fmt.Errorf("%s merged part %s of %s again at %v, though %s had it and nobody took it over",
				line.Replica, line.Part, line.Table, line.Time, before.Replica)
		}
	}
	return count, nil
}

func TestCountMergesTellsWhyOneRanAgain(t *testing.T) {
	const killed = "killed"
	for _, c := range []struct {
		story []string // a replica, and what it logs or that it is killed
		want  mergeCount
		wrong bool
	}{
		{story: []string{"a:" + merged, "a:" + uploadFailed, "a:" + uploaded}, want: mergeCount{first: 1}},
		{story: []string{"a:" + merged, "a:" + uploadFailed, "a:" + killed, "b:" + tookOver, "b:" + merged}, want: mergeCount{1, 1, 0}},
		{story: []string{"a:" + merged, "b:" + tookOver, "b:" + merged}, want: mergeCount{1, 0, 1}},
		{story: []string{"a:" + merged, "a:" + uploadFailed, "a:" + merged}, wrong: true},
		{story: []string{"a:" + merged, "a:" + uploadFailed, "b:" + merged, "a:" + killed}, wrong: true},
		{story: []string{"a:" + merged, "a:" + uploadFailed, "a:" + killed, "a:" + merged}, wrong: true},
		{story: []string{"a:" + tookOver, "a:" + merged, "a:" + uploadFailed, "a:" + merged}, wrong: true},
	} {
		var lines []logLine
		for i, step := range c.story {
			line := logLine{Time: time.Unix(int64(i), 0), Table: "t", Part: "all_1_2_1"}
			line.Replica, line.Message, _ = strings.Cut(step, ":")
			if j := slices.Index(c.story, line.Replica+":"+killed); j > i {
				line.killed = time.Unix(int64(j), 0)
			}
			lines = append(lines, line)
		}
		if got, err := countMerges(lines); (err != nil) != c.wrong || !c.wrong && got != c.want {
			t.Errorf("%q gave %+v, %v", c.story, got, err)
		}
	}
}
