//go:build !linux

package postgres

import "syscall"

// Only Linux can open a path through an inherited folder, or tie a child's life to its parent's.
const inheritedFolder = ""

func dieWithParent(*syscall.SysProcAttr) {}

// stopOrphan stops the server that still holds the folder's lock.
func stopOrphan(pid int) { _ = syscall.Kill(pid, syscall.SIGINT) }

func mayBePostgres(int) bool { return true }
