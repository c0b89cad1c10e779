package temporal

import (
	"context"
	"maps"
	"time"

	"go.temporal.io/api/operatorservice/v1"
	"go.temporal.io/api/workflowservice/v1"
	"go.temporal.io/server/common/dynamicconfig"
	"google.golang.org/grpc"
)

// uncached is several times as long as the services take to refresh their caches of namespaces.
const uncached = 10 * time.Second

// ensureSearchAttributes adds the search attributes that the namespace lacks. A workflow that set one before the history service
// had heard of it would fail its task. To spare the start that wait, the services go past their caches for a while.
func (c Config) ensureSearchAttributes(ctx context.Context, conn *grpc.ClientConn, settings *dynamicconfig.MemoryClient) error {
	described, err := workflowservice.NewWorkflowServiceClient(conn).
		DescribeNamespace(ctx, &workflowservice.DescribeNamespaceRequest{Namespace: c.Namespace})
	if err != nil {
		return err
	}
	missing := maps.Clone(c.SearchAttributes)
	for _, name := range described.GetConfig().GetCustomSearchAttributeAliases() {
		delete(missing, name)
	}
	if len(missing) == 0 {
		return nil
	}
	_, err = operatorservice.NewOperatorServiceClient(conn).
		AddSearchAttributes(ctx, &operatorservice.AddSearchAttributesRequest{Namespace: c.Namespace, SearchAttributes: missing})
	time.AfterFunc(uncached, settings.OverrideSetting(dynamicconfig.ForceSearchAttributesCacheRefreshOnRead, true))
	return err
}
