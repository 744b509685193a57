package main

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
)

const module = "github.com/sinter-io/sinter"

// overlay holds the text that a build sees in place of files, by their paths.
type overlay map[string]string

func (o overlay) apply(root string, patches []patch) error {
	for _, p := range patches {
		path := filepath.Join(root, p.file)
		if _, ok := o[path]; !ok {
			text, err := os.ReadFile(path)
			if err != nil {
				return err
			}
			o[path] = string(text)
		}
		if n := strings.Count(o[path], p.old); n != 1 {
			return fmt.Errorf("%s has %q %d times, not once; bring the simulation's patch for it up to date", path, p.old, n)
		}
		o[path] = strings.Replace(o[path], p.old, p.new, 1)
	}
	return nil
}

// write puts the texts in a folder, and returns the file that names them to the go command.
func (o overlay) write(dir string) (string, error) {
	replace := map[string]string{}
	for path, text := range o {
		replace[path] = filepath.Join(dir, strconv.Itoa(len(replace))+".go")
		if err := os.WriteFile(replace[path], []byte(text), 0o600); err != nil {
			return "", err
		}
	}
	index, err := json.Marshal(struct{ Replace map[string]string }{replace})
	if err != nil {
		return "", err
	}
	file := filepath.Join(dir, "overlay.json")
	return file, os.WriteFile(file, index, 0o600)
}

func goCommand(ctx context.Context, args ...string) (string, error) {
	cmd := exec.CommandContext(ctx, "go", args...)
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0")
	var complaints strings.Builder
	cmd.Stderr = &complaints
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("go %s: %w\n%s", args[0], err, &complaints)
	}
	return strings.TrimSpace(string(out)), nil
}

// build compiles the world into a folder. With bugs set, it has the planted bugs, each off until it is asked for.
func build(ctx context.Context, dir string, bugs bool) (binary string, err error) {
	goroot, err := goCommand(ctx, "env", "GOROOT")
	if err != nil {
		return "", err
	}
	standard, o := filepath.Join(goroot, "src"), overlay{}
	for file, text := range standardAdditions() {
		o[filepath.Join(standard, file)] = text
	}
	if err := o.apply(standard, standardPatches()); err != nil {
		return "", err
	}
	if bugs {
		root, err := goCommand(ctx, "list", "-m", "-f", "{{.Dir}}", module)
		if err != nil {
			return "", err
		}
		if err := o.plantBugs(root); err != nil {
			return "", err
		}
	}
	index, err := o.write(dir)
	if err != nil {
		return "", err
	}
	binary = filepath.Join(dir, "world")
	_, err = goCommand(ctx, "build", "-overlay", index, "-tags", "simulation", "-ldflags=-w", "-o", binary, module+"/simulation/world")
	return binary, err
}
