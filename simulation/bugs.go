package main

import (
	"fmt"
	"path/filepath"
	"strings"
)

// bugVariable names the bug that is on, in a build that has them.
const bugVariable = "SINTER_PLANTED_BUG"

// bugs are faults to plant in the product, to show that the simulation would find them. In their text, PLANTED is true
// if the bug is on.
func bugs() map[string][]patch {
	return map[string][]patch{
		// The state would refuse the proposal too, so both checks have to go.
		"no-conflict-check": {
			prepend("conflict/conflict.go", "func race(head *parts.State, m *parts.Merge) error", "if PLANTED { return nil }"),
			{"parts/apply.go", "	for i, name := range c.Sources {\n", "for i, name := range c.Sources {\nif PLANTED { break }\n"},
		},
		"upload-deleted-on-unknown-outcome": {
			prepend("uploader/job.go", "func (j *job) abandon(ctx context.Context, files []*file, err error)", "if PLANTED { err = nil }"),
		},
		"insert-deleted-on-unknown-outcome": {
			{"internal/ingest/flush.go", "g.cfg.Log.Abandon(ctx, err, objectKeys(blocks))", "if PLANTED { g.cfg.Log.Abandon(ctx, nil, objectKeys(blocks)) }\ng.cfg.Log.Abandon(ctx, err, objectKeys(blocks))"},
		},
		// A tombstone goes once the volatile parts reflect it, though they can still be lost.
		"tombstone-dropped-early": {
			prepend("parts/effect.go", "func (s *State) Done(c *Change) bool", `if PLANTED && c.Mutation == nil {
				for set := range s.Sets() {
					for _, p := range set.Active() { if s.Lags(p, c) { return false } }
				}
				return true
			}`),
		},
		"sweep-without-fence": {
			prepend("parts/fence.go", "func (s *State) checkFence(e *Entry) error", "if PLANTED { return nil }"),
		},
		"acknowledged-before-the-entry": {
			{"internal/ingest/flush.go", "	appending, cancel := context.WithTimeout(ctx, commitTimeout)\n", `if PLANTED {
				go g.cfg.Log.Append(context.WithoutCancel(ctx), entry)
				return g.cfg.Log.State().Position() + 1, nil
			}
			appending, cancel := context.WithTimeout(ctx, commitTimeout)
			`},
		},
	}
}

// plantBugs puts every bug in the module at root.
func (o overlay) plantBugs(root string) error {
	for name, patches := range bugs() {
		for i, p := range patches {
			patches[i].new = strings.ReplaceAll(p.new, "PLANTED", fmt.Sprintf("plantedBug == %q", name))
			dir := filepath.Dir(p.file)
			o[filepath.Join(root, dir, "planted.go")] = fmt.Sprintf("package %s\nimport \"os\"\nvar plantedBug = os.Getenv(%q)\n", filepath.Base(dir), bugVariable)
		}
		if err := o.apply(root, patches); err != nil {
			return err
		}
	}
	return nil
}
