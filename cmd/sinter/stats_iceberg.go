package main

import (
	"cmp"
	"fmt"
	"time"

	"github.com/sinter-io/sinter/client"
)

func showIceberg(p *page, i *client.Iceberg) {
	if i == nil {
		return
	}
	p.row("iceberg", cmp.Or(i.Metadata, "not published yet"))
	lag := "none"
	if i.LagSeconds > 0 {
		lag = (time.Duration(i.LagSeconds*1000) * time.Millisecond).String()
	}
	lag += fmt.Sprintf("; at position %d, with %s", i.Position, counted(i.Snapshots, "snapshot"))
	if i.Waiting != "" {
		lag += "; " + i.Waiting
	}
	p.row("iceberg lag", lag)
}
