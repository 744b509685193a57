package conflict_test

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/datadriven"

	"github.com/sinter-io/sinter/conflict"
	"github.com/sinter-io/sinter/internal/fault"
	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/parts"
)

// TestScripts tells the stories in testdata. Each line of a `log` is an entry, which passes [conflict.Check] and
// [parts.State.Apply] as it would on its way to etcd, and each takes a minute. The lines are:
//
//	create [upsert] [NAME=VALUE]          a table of id, v and ts
//	insert [PARTITION...]                 ten rows in each
//	propose REPLICA PART...               a merge
//	upload PART [rows=N] [carry=OBJECT]
//	take REPLICA PART, drop PART
//	delete, delete PREDICATE, update ASSIGNMENT
//	merge-tombstones POSITION..., retire POSITION...
//	truncate [PARTITION], collect POSITION
//	alter drop|rename|widen|add|set TEXT
//
// With seen=POSITION a line is planned on that earlier state. `show [at=POSITION] [time=MINUTE]` prints a state.
func TestScripts(t *testing.T) {
	datadriven.Walk(t, "testdata", func(t *testing.T, path string) {
		s := &story{states: []*parts.State{parts.Empty()}}
		datadriven.RunTest(t, path, func(_ *testing.T, d *datadriven.TestData) string {
			if d.Cmd == "show" {
				return s.show(d.CmdArgs)
			}
			var out strings.Builder
			for line := range strings.Lines(d.Input) {
				fmt.Fprintln(&out, s.append(strings.Fields(line)))
			}
			return out.String()
		})
	})
}

type story struct{ states []*parts.State }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func minute(n int) time.Time { return time.Date(2026, 1, 1, 0, n, 0, 0, time.UTC) }

func (s *story) head() *parts.State { return s.states[len(s.states)-1] }

func refusal(err error) string {
	var class fault.Class
	errors.As(err, &class)
	return fmt.Sprintf("refused (%s): %v", class, err)
}

func (s *story) append(fields []string) string {
	var words []string
	options := map[string]string{}
	for _, field := range fields[1:] {
		if name, value, _ := strings.Cut(field, "="); name != "" && value != "" {
			options[name] = value
		} else {
			words = append(words, field)
		}
	}
	seen := s.head()
	if options["seen"] != "" {
		seen = s.states[must(strconv.Atoi(options["seen"]))]
	}
	e := s.entry(fields[0], words, options, seen)
	e.Time = minute(len(s.states))
	if err := conflict.Check(s.head(), &e); err != nil {
		return refusal(err)
	}
	next, err := s.head().Apply(&e)
	if err == nil {
		err = next.Check()
	}
	if err != nil {
		return refusal(err)
	}
	s.states = append(s.states, next)
	kind, detail := e.Describe()
	return fmt.Sprintf("%d: %s %s", next.Position(), kind, detail)
}

// object is named after the position of its entry. Its keys overlap those of every other.
func (s *story) object(suffix string, rows int64) []parts.Object {
	if rows == 0 {
		return nil
	}
	return []parts.Object{{Key: fmt.Sprint("o", len(s.states), suffix), Size: parts.Size{Rows: rows}, Bounds: schema.NewBounds([]byte{1}, []byte{2})}}
}

func positions(words []string) (list []parts.Position) {
	for _, word := range words {
		list = append(list, parts.Position(must(strconv.Atoi(word))))
	}
	return list
}

func (s *story) entry(verb string, words []string, options map[string]string, seen *parts.State) (e parts.Entry) {
	text := strings.Join(words, " ")
	part := func() *parts.Part { return seen.Find(must(parts.ParseName(words[len(words)-1]))) }
	switch verb {
	case "create":
		columns := must(schema.ParseColumns("id int32, v int32, ts timestamp(ms)"))
		e.Create = &parts.Definition{Key: must(schema.ParseKey("id")), Schema: columns, Upsert: text == "upsert", Settings: options}
	case "insert":
		var block []parts.NewPart
		for partition := range strings.FieldsSeq(cmp.Or(text, "all")) {
			block = append(block, parts.NewPart{Partition: parts.Partition(partition), Objects: s.object(strings.TrimPrefix(partition, "all"), 10)})
		}
		e.Insert = &parts.Insert{Blocks: [][]parts.NewPart{block}}
	case "propose":
		e.AddVolatile = &parts.AddVolatile{Merge: parts.Merge{Holder: parts.Replica(words[0]), Seen: seen.Position(), Version: seen.LastChange(), Policy: "basic"}}
		for _, word := range words[1:] {
			e.AddVolatile.Sources = append(e.AddVolatile.Sources, must(parts.ParseName(word)))
		}
	case "upload":
		e.UpsertPart = s.upload(part(), options)
	case "take":
		e.Replica, e.TakeVolatile = parts.Replica(words[0]), &parts.TakeVolatile{Name: part().Name, From: part().Merge.Holder}
	case "drop":
		e.DropVolatile = &parts.DropVolatile{Name: part().Name, Added: part().Added}
	case "delete":
		if e.Mutate = (&parts.Mutation{Where: text}); text == "" {
			e.Mutate, e.Delete = nil, &parts.Delete{Objects: s.object("", 1)}
		}
	case "expire":
		e.Mutate = &parts.Mutation{Where: text, Expiry: true, Seen: seen.Position()}
	case "update":
		e.Mutate = &parts.Mutation{Where: "true", Set: []string{text}}
	case "merge-tombstones":
		e.MergeTombstones = &parts.MergeTombstones{Sources: positions(words), Objects: s.object("", int64(len(words)))}
	case "retire":
		e.RetireChanges = &parts.RetireChanges{Changes: positions(words)}
	case "truncate":
		e.Truncate = &parts.Truncate{Partition: parts.Partition(text)}
	case "collect":
		e.Collect = &parts.Collect{Through: positions(words)[0]}
	case "alter":
		e.Alter = alter(words[0], strings.Join(words[1:], " "), options)
	}
	return e
}

func (s *story) upload(p *parts.Part, options map[string]string) *parts.UpsertPart {
	rows := must(strconv.ParseInt(cmp.Or(options["rows"], fmt.Sprint(p.Size.Rows)), 10, 64))
	upsert := &parts.UpsertPart{Name: p.Name, Added: p.Added, Reason: "idle"}
	if key := options["carry"]; key != "" {
		upsert.Carried, upsert.Objects, rows = []string{key}, s.object("", 10), rows-10
		upsert.Objects[0].Key = key
	}
	upsert.Objects = append(upsert.Objects, s.object("", rows)...)
	return upsert
}

func alter(step, text string, options map[string]string) *parts.Alter {
	switch step {
	case "drop":
		return &parts.Alter{Drop: []string{text}}
	case "rename":
		return &parts.Alter{Rename: options}
	case "widen":
		return &parts.Alter{Widen: must(schema.ParseColumns(text))}
	case "add":
		return &parts.Alter{Add: must(schema.ParseColumns(text))}
	}
	return &parts.Alter{Set: options}
}

func (s *story) show(args []datadriven.CmdArg) string {
	state, now := s.head(), minute(len(s.states))
	var out strings.Builder
	for _, arg := range args {
		if arg.Key == "columns" {
			for _, f := range state.Definition().Schema {
				fmt.Fprintf(&out, "#%d %s %s\n", f.ID, f.Name, f.Type)
			}
			return fmt.Sprintf("%sorder by %s, ttl %s", &out, state.Definition().Key, state.Settings().TTL)
		}
		var err error
		at := positions(arg.Vals)[0]
		if arg.Key == "time" {
			at, err = state.PositionAt(minute(int(at)), now)
		}
		if err == nil {
			state, err = state.At(at, now)
		}
		if err != nil {
			return refusal(err)
		}
	}
	for set := range state.Sets() {
		for _, p := range set.Volatile {
			fmt.Fprintf(&out, "volatile %s on %s%s\n", p.Name, p.Merge.Holder, covered(set, p))
		}
		for _, p := range set.Normal {
			fmt.Fprintf(&out, "normal %s, %d rows%s\n", p.Name, p.Size.Rows, covered(set, p))
		}
	}
	for _, c := range state.Changes() {
		fmt.Fprintf(&out, "change %d, blocks %d..%d, done=%v\n", c.Added, c.Blocks.Min, c.Blocks.Max, state.Done(c))
	}
	for _, r := range state.Retired() {
		if garbage := r.Garbage(); len(garbage) > 0 {
			fmt.Fprintf(&out, "garbage since %d: %s\n", r.Position, strings.Join(garbage, " "))
		}
	}
	if why := state.Unresolved(); why != "" {
		fmt.Fprintln(&out, "the objects", why)
	}
	return cmp.Or(out.String(), "empty")
}

func covered(set *parts.Set, p *parts.Part) string {
	if set.IsActive(p.Name) {
		return ""
	}
	return " (covered)"
}
