package testminio

import "syscall"

// dieWithParent keeps a test that times out, and so runs no clean-up, from leaving MinIO behind.
func dieWithParent() *syscall.SysProcAttr { return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL} }
