package main

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strconv"
)

// errWrongRows tells a scan that returned the wrong rows from one that broke off.
var errWrongRows = errors.New("wrong rows")

// checkIDs reads a CSV of the column id, where batch b holds the ids from b*rows on. No id may come twice, each
// acknowledged batch must be whole, and any other must be whole or absent.
func checkIDs(csv io.Reader, acknowledged []bool, rows int) error {
	seen := make([]bool, len(acknowledged)*rows)
	counts := make([]int, len(acknowledged))
	lines := bufio.NewReaderSize(csv, 1<<16)
	for header := true; ; header = false {
		line, err := readLine(lines)
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return err
		}
		if header && string(line) == "id" {
			continue
		}
		id, err := strconv.Atoi(string(line))
		if err != nil || id < 0 || id >= len(seen) {
			return fmt.Errorf("%w: id %.40q was never sent", errWrongRows, line)
		}
		if seen[id] {
			return fmt.Errorf("%w: id %d came twice", errWrongRows, id)
		}
		seen[id] = true
		counts[id/rows]++
	}
	for batch, n := range counts {
		if n != rows && (n > 0 || acknowledged[batch]) {
			return fmt.Errorf("%w: batch %d has %d of its %d rows", errWrongRows, batch, n, rows)
		}
	}
	return nil
}

// readLine returns a line without its end. Unlike bufio's own, it does not pass off the stump of a line as a whole
// one when the connection breaks.
func readLine(r *bufio.Reader) ([]byte, error) {
	line, err := r.ReadSlice('\n')
	if err != nil && (len(line) == 0 || !errors.Is(err, io.EOF)) {
		return nil, err
	}
	return bytes.TrimRight(line, "\r\n"), nil
}
