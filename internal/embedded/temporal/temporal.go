// Package temporal runs a private Temporal server in this process, on loopback,
// with its data in PostgreSQL. It is the only importer of the server's module,
// which takes minutes to build.
package temporal

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"
	"time"

	"go.temporal.io/api/enums/v1"
	"go.temporal.io/server/common/authorization"
	"go.temporal.io/server/common/cluster"
	"go.temporal.io/server/common/config"
	"go.temporal.io/server/common/dynamicconfig"
	"go.temporal.io/server/common/log"
	"go.temporal.io/server/common/membership/static"
	"go.temporal.io/server/common/metrics"
	"go.temporal.io/server/common/primitives"
	"go.temporal.io/server/temporal"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
)

// shards can never change for a data folder that exists.
const shards = 4

const loopback = "127.0.0.1"

// Config says where the server keeps its data.
type Config struct {
	// PostgreSQL is the host and port of a server on which User may create databases.
	PostgreSQL     string
	User, Password string
	Namespace      string
	// SearchAttributes are added to the namespace, unless it has them.
	SearchAttributes map[string]enums.IndexedValueType
	// Port is 0 for any that is free.
	Port int
	Log  io.Writer
}

// Server is a running Temporal server.
type Server struct {
	Address string
	server  temporal.Server
}

// Start creates or updates the schema, starts the server, and waits until it serves the namespace.
func Start(ctx context.Context, c Config) (*Server, error) {
	encoder := zap.NewProductionEncoderConfig()
	encoder.EncodeTime = zapcore.ISO8601TimeEncoder
	logger := log.NewZapLogger(zap.New(zapcore.NewCore(zapcore.NewJSONEncoder(encoder), zapcore.AddSync(c.Log), zapcore.WarnLevel)))
	for _, database := range []database{history, visibility} {
		if err := c.migrate(ctx, database, logger); err != nil {
			return nil, fmt.Errorf("set up Temporal's database: %w", err)
		}
	}
	// The system worker is left out. It serves archival, batches and schedules, which are not used.
	running := []primitives.ServiceName{primitives.FrontendService, primitives.HistoryService, primitives.MatchingService}
	ports, err := freePorts(ctx, len(running))
	if err != nil {
		return nil, err
	}
	ports[0] = cmp.Or(c.Port, ports[0])
	settings, hosts, names := c.settings(address(ports[0])), map[primitives.ServiceName]static.Hosts{}, []string{}
	for i, service := range running {
		settings.Services[string(service)] = config.Service{RPC: config.RPC{GRPCPort: ports[i], BindOnLocalHost: true}}
		hosts[service], names = static.SingleLocalHost(address(ports[i])), append(names, string(service))
	}
	hosts[primitives.WorkerService] = hosts[primitives.FrontendService] // The server insists on an address, and never calls it.
	dynamic := dynamicSettings()
	server, err := temporal.NewServer(
		temporal.WithConfig(settings), temporal.ForServices(names), temporal.WithLogger(logger),
		temporal.WithStaticHosts(hosts), // With no gossip, a restart need not wait for its earlier self to be declared dead.
		temporal.WithAuthorizer(authorization.NewNoopAuthorizer()), temporal.WithCustomMetricsHandler(metrics.NoopMetricsHandler),
		temporal.WithDynamicConfigClient(dynamic),
	)
	if err != nil {
		return nil, fmt.Errorf("configure Temporal: %w", err)
	}
	if err := server.Start(); err != nil {
		return nil, fmt.Errorf("start Temporal: %w", err)
	}
	s := &Server{Address: address(ports[0]), server: server}
	if err := c.prepare(ctx, s.Address, dynamic); err != nil {
		return nil, errors.Join(fmt.Errorf("set up Temporal's namespace: %w", err), s.Stop())
	}
	return s, nil
}

// Stop ends the server.
func (s *Server) Stop() error { return s.server.Stop() }

func dynamicSettings() *dynamicconfig.MemoryClient {
	settings := dynamicconfig.NewMemoryClient()
	set := settings.OverrideSetting
	set(dynamicconfig.EnableServerVersionCheck, false)    // It calls an outside host.
	set(dynamicconfig.HistoryCacheHostLevelMaxSize, 4096) // The default would keep every waiting order in memory.
	// With the default of 1, writes queue at a shard while it waits for the disk.
	set(dynamicconfig.ShardIOConcurrency, history.connections/shards)
	set(dynamicconfig.MatchingNumTaskqueueReadPartitions, 1)
	set(dynamicconfig.MatchingNumTaskqueueWritePartitions, 1)
	// Each look at an order's history lists its runs, and the default of 10 is shared with Temporal's UI.
	set(dynamicconfig.FrontendMaxNamespaceVisibilityRPSPerInstance, 200)
	return settings
}

func (c Config) settings(frontend string) *config.Config {
	const name = "active"
	return &config.Config{
		Global: config.Global{Membership: config.Membership{MaxJoinDuration: 30 * time.Second, BroadcastAddress: loopback}},
		Persistence: config.Persistence{
			DefaultStore: history.name, VisibilityStore: visibility.name, NumHistoryShards: shards,
			DataStores: map[string]config.DataStore{history.name: {SQL: c.sql(history)}, visibility.name: {SQL: c.sql(visibility)}},
		},
		ClusterMetadata: &cluster.Config{
			FailoverVersionIncrement: 10, MasterClusterName: name, CurrentClusterName: name,
			ClusterInformation: map[string]cluster.ClusterInformation{name: {Enabled: true, InitialFailoverVersion: 1, RPCAddress: frontend}},
		},
		DCRedirectionPolicy: config.DCRedirectionPolicy{Policy: "noop"},
		PublicClient:        config.PublicClient{HostPort: frontend},
		Services:            map[string]config.Service{},
	}
}

func address(port int) string { return net.JoinHostPort(loopback, strconv.Itoa(port)) }

func freePorts(ctx context.Context, count int) ([]int, error) {
	if count == 0 {
		return nil, nil
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", address(0))
	if err != nil {
		return nil, err
	}
	defer func() { _ = listener.Close() }() // Held until the others are chosen, so that all differ.
	bound, _ := listener.Addr().(*net.TCPAddr)
	others, err := freePorts(ctx, count-1)
	return append(others, bound.Port), err
}
