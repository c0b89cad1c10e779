// Package loopback tells the hosts to which a connection may go without TLS.
package loopback

import "net"

// Is reports whether a host is this machine, and cannot be reached from another.
func Is(host string) bool { return host == "localhost" || net.ParseIP(host).IsLoopback() }
