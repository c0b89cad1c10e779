package main

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/pflag"
	"go.temporal.io/sdk/client"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"

	"github.com/orderloop/orderloop/internal/loopback"
)

// temporalFlags say how to reach Temporal.
type temporalFlags struct {
	address, namespace, taskQueue string
	apiKey                        string
	tls                           bool
	ca, cert, key, serverName     string
}

func (f *temporalFlags) register(flags *pflag.FlagSet) {
	flags.StringVar(&f.address, "temporal-address", "", "HOST:PORT of an existing Temporal (default: run a private one)")
	flags.StringVar(&f.namespace, "temporal-namespace", "default", "Temporal namespace")
	flags.StringVar(&f.taskQueue, "temporal-task-queue", "orderloop", "Temporal task queue; each database needs its own")
	flags.StringVar(&f.apiKey, "temporal-api-key", "", "API key for Temporal; implies --temporal-tls")
	flags.BoolVar(&f.tls, "temporal-tls", false, "reach Temporal over TLS; each --temporal-tls-* flag implies it")
	flags.StringVar(&f.ca, "temporal-tls-ca", "", "PEM file of the authorities to trust (default: the system's)")
	flags.StringVar(&f.cert, "temporal-tls-cert", "", "PEM file of a client certificate")
	flags.StringVar(&f.key, "temporal-tls-key", "", "PEM file of the client certificate's key")
	flags.StringVar(&f.serverName, "temporal-tls-server-name", "", "name to expect in Temporal's certificate (default: its host)")
}

func (f *temporalFlags) secured() bool { return f.tls || f.apiKey+f.ca+f.cert+f.key+f.serverName != "" }

// connect returns a client that dials when it is first used, so that orders can be placed while Temporal is down.
func (f *temporalFlags) connect(address string, log *zap.Logger, metrics client.MetricsHandler) (client.Client, error) {
	host, _, err := net.SplitHostPort(address)
	if err != nil {
		return nil, fmt.Errorf("--temporal-address is %q; give it as HOST:PORT", address)
	}
	options := client.Options{
		HostPort: address, Namespace: f.namespace, Logger: sdkLogger{log.Named("temporal").Sugar()}, MetricsHandler: metrics,
	}
	// gRPC would otherwise wait up to two minutes to notice that Temporal is back.
	redial := backoff.DefaultConfig
	redial.BaseDelay, redial.MaxDelay = 200*time.Millisecond, 3*time.Second
	options.ConnectionOptions.DialOptions = []grpc.DialOption{grpc.WithConnectParams(grpc.ConnectParams{Backoff: redial, MinConnectTimeout: 20 * time.Second})}
	if loopback.Is(host) {
		options.ConnectionOptions.GrpcCompression = &client.GrpcCompressionNone{}
	}
	if f.apiKey != "" {
		options.Credentials = client.NewAPIKeyStaticCredentials(f.apiKey)
	}
	if f.secured() {
		if options.ConnectionOptions.TLS, err = f.tlsConfig(); err != nil {
			return nil, err
		}
	}
	return client.NewLazyClient(options)
}

// connectQuietly is connect for a command that ends soon, and has neither a log nor metrics.
func (f *temporalFlags) connectQuietly(address string) (client.Client, error) {
	return f.connect(address, zap.NewNop(), client.MetricsNopHandler)
}

// dial returns a bare connection, for Temporal's UI.
func (f *temporalFlags) dial(address string) (*grpc.ClientConn, error) {
	transport := insecure.NewCredentials()
	if f.secured() {
		secure, err := f.tlsConfig()
		if err != nil {
			return nil, err
		}
		transport = credentials.NewTLS(secure)
	}
	return grpc.NewClient(address, grpc.WithTransportCredentials(transport), grpc.WithUnaryInterceptor(
		func(ctx context.Context, method string, request, reply any, conn *grpc.ClientConn, call grpc.UnaryInvoker, options ...grpc.CallOption) error {
			headers := metadata.Pairs("temporal-namespace", f.namespace) // In place of the browser's, which hold our own credentials.
			if f.apiKey != "" {
				headers.Set("authorization", "Bearer "+f.apiKey)
			}
			return call(metadata.NewOutgoingContext(ctx, headers), method, request, reply, conn, options...)
		}))
}

func (f *temporalFlags) tlsConfig() (*tls.Config, error) {
	secure := &tls.Config{MinVersion: tls.VersionTLS12, ServerName: f.serverName}
	if f.ca != "" {
		pem, err := os.ReadFile(filepath.Clean(f.ca))
		if err != nil {
			return nil, fmt.Errorf("--temporal-tls-ca: %w", err)
		}
		if secure.RootCAs = x509.NewCertPool(); !secure.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("--temporal-tls-ca: %s holds no PEM certificate", f.ca)
		}
	}
	if f.cert+f.key != "" {
		pair, err := tls.LoadX509KeyPair(f.cert, f.key)
		if err != nil {
			return nil, fmt.Errorf("--temporal-tls-cert and --temporal-tls-key: %w", err)
		}
		secure.Certificates = []tls.Certificate{pair}
	}
	return secure, nil
}

// sdkLogger sends the Temporal SDK's log to zap. What it calls information is detail to us.
type sdkLogger struct{ log *zap.SugaredLogger }

func (l sdkLogger) Debug(message string, pairs ...any) { l.log.Debugw(message, pairs...) }
func (l sdkLogger) Info(message string, pairs ...any)  { l.log.Debugw(message, pairs...) }
func (l sdkLogger) Warn(message string, pairs ...any)  { l.log.Warnw(message, pairs...) }
func (l sdkLogger) Error(message string, pairs ...any) { l.log.Errorw(message, pairs...) }
