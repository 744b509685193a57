// Command etcd is the stock etcd server, for Compose and the benchmarks. It has a module of its own because etcd's
// has replace directives, which `go install` refuses.
package main

import (
	"os"

	"go.etcd.io/etcd/server/v3/etcdmain"
)

func main() { etcdmain.Main(os.Args) }
