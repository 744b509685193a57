package scheduler

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/datadriven"
	"github.com/dustin/go-humanize"

	"github.com/sinter-io/sinter/parts"
)

// TestScripts runs the stories in testdata. Each line of a script is a step:
//
//	table [upsert] SETTING=VALUE...       start afresh
//	insert [COUNT x] FROM..TO SIZE, ...   a part with these objects, of a row a KiB; with +STEP each is shifted on
//	partition NAME                        where the inserts go from here on
//	delete FROM..TO KEYS [SIZE]           a tombstone
//	mutate PREDICATE [set ASSIGNMENT]
//	set SETTING=VALUE... | wait DURATION | settle | major [full] | freedisk SIZE
//	replicas NAME[:draining|:short|:MEMORY]...
//	propose | materialize | round | rest  do what has been planned, once or until it is all done
//	plan | explain | parts | totals       print
func TestScripts(t *testing.T) {
	datadriven.Walk(t, "testdata", func(t *testing.T, path string) {
		s := &script{T: t}
		datadriven.RunTest(t, path, func(_ *testing.T, d *datadriven.TestData) string {
			s.out.Reset()
			for line := range strings.Lines(d.Input) {
				verb, rest, _ := strings.Cut(strings.TrimSpace(line), " ")
				s.step(verb, rest, strings.Fields(rest))
			}
			return s.out.String()
		})
	})
}

type script struct {
	*testing.T
	w         *world
	partition parts.Partition
	out       strings.Builder
}

func (s *script) printf(format string, args ...any) { fmt.Fprintf(&s.out, format+"\n", args...) }

func parsed[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func bytesOf(text string) int64 { return int64(parsed(humanize.ParseBytes(text))) }

func keyRange(text string) (from, to int64) {
	a, b, _ := strings.Cut(text, "..")
	return parsed(strconv.ParseInt(a, 10, 64)), parsed(strconv.ParseInt(b, 10, 64))
}

func pairs(words []string) map[string]string {
	settings := map[string]string{}
	for _, word := range words {
		if name, value, ok := strings.Cut(word, "="); ok {
			settings[name] = value
		}
	}
	return settings
}

func (s *script) step(verb, rest string, words []string) {
	w := s.w
	switch verb {
	case "table":
		s.w, s.partition = newWorld(s.T, slices.Contains(words, "upsert"), pairs(words)), "all"
	case "partition":
		s.partition = parts.Partition(rest)
	case "insert":
		s.insert(rest)
	case "delete":
		from, to := keyRange(words[0])
		size := parts.Size{Rows: parsed(strconv.ParseInt(words[1], 10, 64)), Bytes: bytesOf(append(words, "1KiB")[2])}
		w.must(w.apply(parts.Entry{Delete: &parts.Delete{Objects: []parts.Object{w.object(from, to, size)}}}))
	case "mutate":
		where, set, update := strings.Cut(rest, " set ")
		m := &parts.Mutation{Where: where}
		if update {
			m.Set = []string{set}
		}
		w.must(w.apply(parts.Entry{Mutate: m}))
	case "set":
		w.must(w.apply(parts.Entry{Alter: &parts.Alter{Set: pairs(words)}}))
	case "wait":
		w.now = w.now.Add(parsed(time.ParseDuration(rest)))
	case "settle":
		w.must(w.apply(parts.Entry{Settle: &parts.Settle{}}))
	case "major":
		begin := NewMajor(w.state, rest == "full", "hand")
		w.must(w.apply(parts.Entry{BeginMajor: begin}))
		s.printf("began: %s, rewriting %v", begin.Kind, begin.Rewrite.Objects)
	case "freedisk":
		w.freeDisk = bytesOf(rest)
	case "replicas":
		s.setReplicas(words)
	case "propose":
		for _, m := range Plan(w.input("r1")).Merges {
			w.must(w.propose(m))
		}
	case "materialize":
		w.materializeAll()
	case "round":
		w.round()
	case "rest":
		w.rest(1000)
	case "plan":
		s.plan()
	case "explain":
		for _, e := range Explain(w.input("r1")) {
			s.printf("%s: %s", e.Policy, e.Reason)
		}
	case "parts":
		s.parts()
	case "totals":
		totals := w.state.Totals()
		for _, name := range slices.Sorted(maps.Keys(totals.ByPolicy)) {
			s.printf("%s: %d merges", name, totals.ByPolicy[name].Merges)
		}
		s.printf("written: %.2f times", float64(totals.Writes.Bytes)/float64(totals.Inserted.Bytes))
	default:
		s.Fatalf("unknown step %q", verb)
	}
}

func (s *script) insert(text string) {
	count, step := int64(1), int64(0)
	if before, after, ok := strings.Cut(text, " x "); ok {
		count, text = parsed(strconv.ParseInt(before, 10, 64)), after
	}
	if before, after, ok := strings.Cut(text, " +"); ok {
		text, step = before, parsed(strconv.ParseInt(after, 10, 64))
	}
	for i := range count {
		var objects []parts.Object
		for spec := range strings.SplitSeq(text, ",") {
			words := strings.Fields(spec)
			from, to := keyRange(words[0])
			size := bytesOf(words[1])
			objects = append(objects, s.w.object(from+i*step, to+i*step, parts.Size{Rows: max(size>>10, 1), Bytes: size, RawBytes: 4 * size}))
		}
		s.w.insert(s.partition, objects...)
	}
}

func (s *script) setReplicas(words []string) {
	s.w.replicas = nil
	for _, word := range words {
		name, trait, _ := strings.Cut(word, ":")
		r := Replica{Name: parts.Replica(name), Draining: trait == "draining", DiskShort: trait == "short"}
		if strings.HasSuffix(trait, "B") {
			r.Memory = bytesOf(trait)
		}
		s.w.replicas = append(s.w.replicas, r)
	}
	s.w.copies = slices.DeleteFunc(s.w.copies, func(c parts.Copy) bool {
		return !slices.ContainsFunc(s.w.replicas, func(r Replica) bool { return r.Name == c.Replica })
	})
}

func (s *script) plan() {
	before := s.out.Len()
	d := Plan(s.w.input(s.w.replicas[0].Name))
	for _, m := range d.Merges {
		line := fmt.Sprintf("%s: %s from %d, writing %s", m.Policy, m.Name(), len(m.Sources), humanize.IBytes(uint64(m.WriteBytes)))
		if len(m.Rewrite.Objects) > 0 {
			line += fmt.Sprint(", rewriting ", m.Rewrite.Objects)
		}
		if m.Waits != "" {
			s.printf("%s; waits: %s", line, m.Waits)
		} else {
			s.printf("%s, on %s (%s)", line, m.Holder, m.Reason)
		}
	}
	for _, r := range s.w.replicas {
		own := Plan(s.w.input(r.Name))
		for _, u := range own.Uploads {
			s.printf("%s uploads %s (%s)", r.Name, u.Part.Name, u.Reason)
		}
		for _, p := range own.Takeovers {
			s.printf("%s takes over %s", r.Name, p.Name)
		}
		for _, p := range own.Checks {
			s.printf("%s checks %s", r.Name, p.Name)
		}
	}
	for _, chore := range []string{expiring(d.Chores.Expire), mergingTombstones(d.Chores.Tombstones), d.Chores.BeginMajor} {
		if chore != "" {
			s.printf("chore: %s", chore)
		}
	}
	if len(d.Chores.Retire) > 0 {
		s.printf("chore: retire %d changes", len(d.Chores.Retire))
	}
	if s.out.Len() == before {
		s.printf("nothing")
	}
}

func (s *script) parts() {
	view := s.w.input("r1").View
	for set := range view.Sets() {
		for _, p := range set.Active() {
			var objects []string
			for _, o := range p.Objects {
				objects = append(objects, fmt.Sprintf("%s=%d..%d", o.Key, s.w.ranges[o.Key][0], s.w.ranges[o.Key][1]))
			}
			if len(objects) > 6 {
				objects = []string{fmt.Sprintf("%d objects", len(objects))}
			}
			s.printf("%s %s %s %v", p.Name, view.Kind(p), humanize.IBytes(uint64(view.SizeOf(p).Bytes)), objects)
		}
	}
}
