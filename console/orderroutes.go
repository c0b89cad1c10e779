package console

import "net/http"

// orderRoutes show one order, and act on it.
var orderRoutes = []route{
	{http.MethodGet, "/console/orders/:id", (*visit).order},
	{http.MethodGet, "/console/orders/:id/act", (*visit).actionPage},
	{http.MethodPost, "/console/orders/:id/act", (*visit).act},
	{http.MethodGet, "/console/resources/:type/:id", (*visit).resource},
	{http.MethodGet, "/console/files/:type/:id", (*visit).file},
}
