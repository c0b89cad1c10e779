// Package webui serves Temporal's own Web UI, read-only. It opens no port of its
// own, so whoever mounts the handler decides who may see it.
package webui

import (
	"crypto/sha256"
	"encoding/base64"
	"io/fs"
	"net/http"
	"regexp"
	"strings"

	"github.com/labstack/echo/v4"
	"github.com/temporalio/ui-server/v2/server/api"
	"github.com/temporalio/ui-server/v2/server/config"
	"github.com/temporalio/ui-server/v2/server/route"
	"github.com/temporalio/ui-server/v2/ui"
	"go.temporal.io/api/workflowservice/v1"
	"google.golang.org/grpc"
)

// New returns the UI for a connection to Temporal. Browsers reach it under
// publicPath, and the handler takes paths without that prefix.
func New(conn *grpc.ClientConn, namespace, publicPath string) (http.Handler, error) {
	settings, err := config.NewConfigProviderWithRefresh(&config.Config{
		EnableUI: true, PublicPath: publicPath, DefaultNamespace: namespace, DisableWriteActions: true, DisableNewsFetch: true,
	})
	if err != nil {
		return nil, err
	}
	assets, err := ui.Assets()
	if err == nil {
		assets, err = fs.Sub(assets, "local")
	}
	if err != nil {
		return nil, err
	}
	index, policy, err := indexPage(assets, publicPath)
	if err != nil {
		return nil, err
	}

	// Only GET and two queries are routed, which is what makes it read-only.
	// The route that asks an outside host for new releases is left out.
	e := echo.New()
	e.GET("/api/v1/settings", api.GetSettings(settings))
	e.GET("/api/v1"+api.WorkflowRawHistoryUrl, api.WorkflowRawHistoryHandler(workflowservice.NewWorkflowServiceClient(conn)))
	temporal := api.TemporalAPIHandler(settings, nil, conn)
	e.GET("/api/v1/*", temporal)
	e.POST("/api/v1/namespaces/:namespace/workflows/:id/query/__temporal_workflow_metadata", temporal)
	e.POST("/api/v1/namespaces/:namespace/workflows/:id/query/status", temporal)
	route.SetRenderRoute(e, "/")
	files := http.FileServerFS(assets)
	e.GET("/*", func(c echo.Context) error {
		if info, err := fs.Stat(assets, strings.TrimPrefix(c.Request().URL.Path, "/")); err == nil && !info.IsDir() && info.Name() != "index.html" {
			c.Response().Header().Set("Cache-Control", "private, max-age=3600")
			files.ServeHTTP(c.Response(), c.Request())
			return nil
		}
		c.Response().Header().Set("Content-Security-Policy", policy)
		return c.HTML(http.StatusOK, index)
	})
	return e, nil
}

var (
	policyTag    = regexp.MustCompile(`<meta http-equiv="content-security-policy"[^>]*>`)
	inlineScript = regexp.MustCompile(`(?s)<script>(.*?)</script>`)
)

// indexPage moves the page under its public path. That changes its one inline
// script, so the policy is made afresh, and also keeps it from calling any other host.
func indexPage(assets fs.FS, publicPath string) (page, policy string, err error) {
	data, err := fs.ReadFile(assets, "index.html")
	page = strings.NewReplacer(`base: ""`, `base: "`+publicPath+`"`, `"/_app/`, `"`+publicPath+`/_app/`, "<head>", `<head><link rel="icon" href="data:,">`).
		Replace(policyTag.ReplaceAllString(string(data), ""))
	policy = "default-src 'self'; img-src 'self' data:; font-src 'self' data:; manifest-src data:; style-src 'self' 'unsafe-inline'; frame-ancestors 'none'; script-src 'self'"
	for _, script := range inlineScript.FindAllStringSubmatch(page, -1) {
		sum := sha256.Sum256([]byte(script[1]))
		policy += " 'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
	}
	return page, policy, err
}
