package fault_test

import (
	"errors"
	"fmt"
	"io"
	"testing"

	"github.com/sinter-io/sinter/internal/fault"
)

func TestClassKeepsMessageAndCause(t *testing.T) {
	err := fmt.Errorf("insert: %w", fault.Invalid.Wrap(fault.Corrupt.Errorf("page %d: %w", 3, io.EOF)))
	if err.Error() != "insert: page 3: EOF" {
		t.Errorf("the message is %q", err)
	}
	if !errors.Is(err, fault.Invalid) || !errors.Is(err, fault.Corrupt) || !errors.Is(err, io.EOF) || errors.Is(err, fault.Busy) {
		t.Error("the error does not match exactly its classes and its cause")
	}
	var class fault.Class
	if !errors.As(err, &class) || class != fault.Invalid {
		t.Errorf("the class is %q, want the outermost", class)
	}
	if err := fault.Invalid.Wrap(nil); err != nil {
		t.Errorf("no error became %v", err)
	}
}
