package parts_test

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/sinter-io/sinter/internal/schema"
	"github.com/sinter-io/sinter/parts"
)

// failer is what tests and properties have in common.
type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

var epoch = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func wantError(t failer, err, class error, words string) {
	t.Helper()
	if !errors.Is(err, class) || !strings.Contains(err.Error(), words) {
		t.Fatalf("got %v, want an error of class %q that says %q", err, class, words)
	}
}

func definition(settings map[string]string) *parts.Definition {
	return &parts.Definition{
		Key: must(schema.ParseKey("id")), Settings: settings,
		Schema: must(schema.ParseColumns("id int64 not null, v int32, ts timestamp(ms)")),
	}
}

func created(settings map[string]string) *parts.State {
	return must(parts.Empty().Apply(&parts.Entry{Time: epoch, Create: definition(settings)}))
}

func object(key string, rows int) parts.Object {
	return parts.Object{Key: key, Size: parts.Size{Rows: int64(rows), Bytes: 100}, Bounds: schema.NewBounds([]byte{1}, []byte{2})}
}

func insertOf(partition parts.Partition, objects ...parts.Object) *parts.Insert {
	return &parts.Insert{Blocks: [][]parts.NewPart{{{Partition: partition, Objects: objects}}}}
}

// readable is all that a read of a state depends on.
func readable(s *parts.State) string {
	text := fmt.Sprintf("%d: %s by %s\n", s.Position(), s.Definition().Schema, s.Definition().Key)
	for set := range s.Sets() {
		for _, p := range set.Normal {
			text += fmt.Sprintln(p.Name, p.Objects)
		}
	}
	for _, c := range s.Changes() {
		text += fmt.Sprintln(c.Blocks, c.Objects, c.Mutation, c.Program() != nil)
	}
	return text
}
