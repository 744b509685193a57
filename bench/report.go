package main

import (
	"fmt"
	"io"
	"os"
	"runtime"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"
)

// report prints figures, each with its target if it has one, and remembers what was wrong.
type report struct {
	out         *tabwriter.Writer
	met, missed int
	wrong       []string
}

func newReport() *report {
	fmt.Printf("%s/%s, %d cores, %s\n", runtime.GOOS, runtime.GOARCH, runtime.NumCPU(), runtime.Version())
	return reportTo(os.Stdout)
}

func reportTo(w io.Writer) *report { return &report{out: tabwriter.NewWriter(w, 0, 0, 3, ' ', 0)} }

// section prints what has gathered and starts a new table.
func (r *report) section(format string, args ...any) {
	r.flush()
	_, _ = fmt.Fprintf(r.out, "\n"+format+"\n", args...)
}

func (r *report) flush() { _ = r.out.Flush() }

func (r *report) row(cells ...string) {
	for i, c := range cells {
		cells[i] = printable(c)
	}
	_, _ = fmt.Fprintln(r.out, "  "+strings.Join(cells, "\t"))
}

// costs starts a table whose rows [report.cost] adds.
func (r *report) costs() { r.row("", "wall", "CPU", "peak memory", "output") }

func (r *report) cost(name string, c cost, more ...string) {
	peak := "-"
	if c.Peak > 0 {
		peak = megabytes(c.Peak)
	}
	r.row(append([]string{name, seconds(c.Wall), seconds(c.CPU), peak, megabytes(c.Output)}, more...)...)
}

// figure adds a figure that has no target. The empty cells keep the columns of the rows around it in line.
func (r *report) figure(name, value string) { r.row(name, value, "", "") }

func (r *report) target(name, value, want string, met bool) {
	verdict := "met"
	if met {
		r.met++
	} else {
		r.missed++
		verdict = "MISSED"
	}
	r.row(name, value, "target: "+want, verdict)
}

// atMost and atLeast add a figure that has a bound; format spells both.
func (r *report) atMost(name, format string, value, bound float64) {
	r.target(name, fmt.Sprintf(format, value), "at most "+fmt.Sprintf(format, bound), value <= bound)
}

func (r *report) atLeast(name, format string, value, bound float64) {
	r.target(name, fmt.Sprintf(format, value), "at least "+fmt.Sprintf(format, bound), value >= bound)
}

// check adds the outcome of a check of results.
func (r *report) check(name string, err error) { r.row(name, r.verdict(name, err)) }

// verdict returns the word for an outcome. The cause of a wrong one is printed at the end.
func (r *report) verdict(name string, err error) string {
	if err == nil {
		return "correct"
	}
	r.wrong = append(r.wrong, fmt.Sprintf("%s: %v", name, err))
	return fmt.Sprintf("WRONG [%d]", len(r.wrong))
}

// finish sums up, and returns an error if a result was wrong.
func (r *report) finish() error {
	r.flush()
	if r.met+r.missed > 0 {
		r.section("%d of %d targets met", r.met, r.met+r.missed)
	}
	for i, cause := range r.wrong {
		r.section("[%d]", i+1)
		for line := range strings.SplitSeq(cause, "\n") {
			r.row(line)
		}
	}
	r.flush()
	if len(r.wrong) > 0 {
		return fmt.Errorf("%d results are wrong", len(r.wrong))
	}
	return nil
}

// printable keeps names and values from files from acting on the terminal.
func printable(text string) string {
	if strings.ContainsFunc(text, unicode.IsControl) {
		return strconv.Quote(text)
	}
	return text
}

func ratio[T ~int | ~int64](a, b T) float64 { return float64(a) / float64(b) }

func seconds(d time.Duration) string { return fmt.Sprintf("%.2f s", d.Seconds()) }

func milliseconds(d time.Duration) string { return fmt.Sprintf("%d ms", d.Milliseconds()) }

func megabytes(n int64) string { return fmt.Sprintf("%.1f MB", float64(n)/1e6) }
