package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"

	"github.com/sinter-io/sinter/client"
	"github.com/sinter-io/sinter/internal/rowformat"
)

// page is a result as a person reads it. Text from tables and servers is escaped on the way in.
type page struct {
	text    bytes.Buffer
	columns *tabwriter.Writer
}

// row adds a line whose cells line up with those of its neighbours.
func (p *page) row(cells ...string) {
	for i, cell := range cells {
		cells[i] = rowformat.EscapeTerminal(cell)
	}
	_, _ = io.WriteString(p.columns, strings.Join(cells, "\t")+"\n") // it writes to memory
}

func (p *page) linef(format string, args ...any) { p.row(fmt.Sprintf(format, args...)) }

// show prints a result: as JSON with --json, and otherwise as describe lays it out.
func show[T any](a *app, result T, describe func(*page)) error {
	if a.json {
		e := json.NewEncoder(a.stdout)
		e.SetIndent("", "  ")
		e.SetEscapeHTML(false)
		return e.Encode(result)
	}
	p := &page{}
	p.columns = tabwriter.NewWriter(&p.text, 0, 0, 2, ' ', 0)
	describe(p)
	if err := p.columns.Flush(); err != nil {
		return err
	}
	var out bytes.Buffer
	for line := range bytes.Lines(p.text.Bytes()) {
		out.Write(bytes.TrimRight(line, " \n"))
		out.WriteByte('\n')
	}
	_, err := a.stdout.Write(out.Bytes())
	return err
}

func number[N int | int64](n N) string { return humanize.Comma(int64(n)) }

func byteSize(n int64) string { return humanize.IBytes(uint64(n)) }

func counted[N int | int64](n N, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return number(n) + " " + noun + "s"
}

func timestamp(t time.Time) string { return t.UTC().Format("2006-01-02 15:04:05") }

func isTerminal(w io.Writer) bool {
	f, ok := w.(*os.File)
	return ok && term.IsTerminal(int(f.Fd()))
}

// progress returns a bar on standard error, which shows only on a terminal. A total of -1 is unknown.
func (a *app) progress(what string, total int64, inBytes bool) *progressbar.ProgressBar {
	return progressbar.NewOptions64(total,
		progressbar.OptionSetWriter(a.stderr), progressbar.OptionSetVisibility(isTerminal(a.stderr)),
		progressbar.OptionSetDescription(what), progressbar.OptionShowBytes(inBytes), progressbar.OptionUseIECUnits(true),
		progressbar.OptionThrottle(100*time.Millisecond), progressbar.OptionClearOnFinish(), progressbar.OptionSetWidth(30))
}

// showChange prints the acknowledgement of a change.
func (a *app) showChange(done string, changed client.Changed) error {
	return show(a, changed, func(p *page) {
		if changed.Duplicate {
			done += " before, under the same key,"
		}
		p.linef("%s at position %d.", done, changed.Position)
	})
}
