package main

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"sync"
	"time"

	"github.com/spf13/pflag"
	"go.uber.org/zap"
	"golang.org/x/net/netutil"
)

// maxConnections bounds the memory of connections that are idle or still sending their headers.
const maxConnections = 4096

// listenFlags say how clients reach a replica.
type listenFlags struct {
	address     string
	cert, key   string
	behindProxy bool
}

func (f *listenFlags) register(flags *pflag.FlagSet) {
	flags.StringVar(&f.address, "listen", "127.0.0.1:8080", "address to serve on; a worker serves only /healthz, /readyz and /metrics, and only if this is given")
	flags.StringVar(&f.cert, "tls-cert", "", "PEM file of the certificate chain to serve HTTPS with; a renewed one is taken up within a second")
	flags.StringVar(&f.key, "tls-key", "", "PEM file of its key")
	flags.BoolVar(&f.behindProxy, "behind-proxy", false, "only a proxy that ends TLS can reach this port: allow plain HTTP, and believe X-Forwarded-For and -Proto")
}

// bind returns a listener and its URL.
func (f *listenFlags) bind(ctx context.Context) (net.Listener, string, error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", f.address)
	if err != nil {
		return nil, "", fmt.Errorf("%w; choose another address with --listen", err)
	}
	address, _ := listener.Addr().(*net.TCPAddr)
	if !address.IP.IsLoopback() && f.cert == "" && !f.behindProxy {
		return nil, "", errors.Join(listener.Close(), fmt.Errorf("--listen %s would send tokens and patient data over the network in plain HTTP; "+
			"give --tls-cert and --tls-key, or --behind-proxy if a proxy in front ends TLS", f.address))
	}
	url := "http://"
	if f.cert != "" {
		url = "https://"
	}
	if address.IP.IsUnspecified() {
		address = &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: address.Port}
	}
	return netutil.LimitListener(listener, maxConnections), url + address.String(), nil
}

// tlsConfig is nil for plain HTTP.
func (f *listenFlags) tlsConfig(log *zap.Logger) (*tls.Config, error) {
	if f.cert+f.key == "" {
		return nil, nil
	}
	pair, err := tls.LoadX509KeyPair(f.cert, f.key)
	if err != nil {
		return nil, fmt.Errorf("--tls-cert and --tls-key: %w", err)
	}
	var mu sync.Mutex
	current, read := &pair, time.Now()
	return &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
		mu.Lock()
		defer mu.Unlock()
		if time.Since(read) > time.Second {
			if renewed, err := tls.LoadX509KeyPair(f.cert, f.key); err == nil {
				current = &renewed
			} else { // One file may have been replaced before the other.
				log.Warn("keeping the earlier certificate", zap.Error(err))
			}
			read = time.Now()
		}
		return current, nil
	}}, nil
}

// wrap gives a request the scheme and the address that the proxy saw. Only the last address is the proxy's own word.
func (f *listenFlags) wrap(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		hops := strings.Split(strings.Join(r.Header.Values("X-Forwarded-For"), ","), ",")
		if client, err := netip.ParseAddr(strings.TrimSpace(hops[len(hops)-1])); f.behindProxy && err == nil {
			r.RemoteAddr = netip.AddrPortFrom(client.WithZone(""), 0).String()
		}
		if r.URL.Scheme = ""; r.TLS != nil || (f.behindProxy && r.Header.Get("X-Forwarded-Proto") == "https") {
			r.URL.Scheme = "https"
			w.Header().Set("Strict-Transport-Security", "max-age=31536000")
		}
		next.ServeHTTP(w, r)
	})
}
