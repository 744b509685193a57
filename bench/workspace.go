package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// workspace is what every benchmark needs: the binary under test, a DuckDB, and a folder that goes when it ends.
type workspace struct {
	*duck
	sinter string
	dir    string
	keep   bool
}

// workspaceFlags defines the flags of a workspace, which is ready once it is opened.
func workspaceFlags(flags *flag.FlagSet) *workspace {
	w := &workspace{}
	flags.StringVar(&w.sinter, "sinter", "", "the `binary` to measure (default: build the checkout)")
	flags.BoolVar(&w.keep, "keep", false, "keep the temporary folder, with its logs and outputs")
	return w
}

func (w *workspace) open(ctx context.Context) (err error) {
	if w.duck, err = openDuck(ctx); err != nil {
		return err
	}
	defer func() {
		if err != nil {
			w.close()
		}
	}()
	if w.dir, err = os.MkdirTemp("", "sinter-bench-"); err != nil {
		return err
	}
	if w.sinter != "" {
		w.sinter, err = exec.LookPath(w.sinter)
		return err
	}
	progress("building sinter")
	w.sinter = w.path("sinter")
	_, err = goCommand(ctx, ".", "build", "-o", w.sinter, "./cmd/sinter")
	return err
}

func (w *workspace) close() {
	w.duck.close()
	if w.keep {
		progress("kept %s", w.dir)
		return
	}
	_ = os.RemoveAll(w.dir)
}

func (w *workspace) path(elements ...string) string {
	return filepath.Join(append([]string{w.dir}, elements...)...)
}

// run runs a command of Sinter's and returns what it printed.
func (w *workspace) run(ctx context.Context, args ...string) ([]byte, error) {
	out, err := output(newCommand(ctx, w.sinter, args...))
	if err != nil {
		return nil, fmt.Errorf("sinter %s: %w", args[0], err)
	}
	return out, nil
}

// compact measures `sinter compact` into the folder out, which it empties first.
func (w *workspace) compact(ctx context.Context, inputs []string, by key, out string, flags ...string) (cost, error) {
	if err := os.RemoveAll(out); err != nil {
		return cost{}, err
	}
	args := append([]string{"compact", "--order-by", by.String(), "--out", out}, flags...)
	c, err := measure(ctx, w.sinter, append(args, inputs...)...)
	if err != nil {
		return cost{}, err
	}
	files, err := parquetFiles(out)
	if err != nil {
		return cost{}, err
	}
	c.Output, err = totalSize(files...)
	return c, err
}

// goCommand runs the go tool, without cgo, in a folder of the checkout.
func goCommand(ctx context.Context, dir string, args ...string) (string, error) {
	root, err := checkout()
	if err != nil {
		return "", err
	}
	cmd := exec.CommandContext(ctx, "go", args...)
	cmd.Dir, cmd.Env = filepath.Join(root, dir), append(os.Environ(), "CGO_ENABLED=0")
	out, err := output(cmd)
	if err != nil {
		return "", fmt.Errorf("go %s: %w", strings.Join(args, " "), err)
	}
	return strings.TrimSpace(string(out)), nil
}

// checkout finds the root of Sinter's source at or above the working folder.
func checkout() (string, error) {
	dir, err := os.Getwd()
	if err != nil {
		return "", err
	}
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "bench", "logs.sql")); err == nil {
			return dir, nil
		}
	}
	return "", errors.New("there is no checkout of Sinter here to build from; run this in its bench folder")
}
