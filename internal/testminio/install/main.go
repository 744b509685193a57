// Command install builds the MinIO that tests use, unless it is there already, and prints its path.
package main

import (
	"fmt"
	"os"

	"github.com/sinter-io/sinter/internal/testminio"
)

func main() {
	path, err := testminio.Binary()
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	fmt.Println(path)
}
