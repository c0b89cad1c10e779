package console

import "net/http"

// listRoutes place orders, and list them.
var listRoutes = []route{
	{http.MethodGet, "/console", (*visit).worklist},
	{http.MethodGet, "/console/", (*visit).worklist},
	{http.MethodGet, "/console/worklist.csv", (*visit).worklistCSV},
	{http.MethodGet, "/console/orders/:id/requisition", (*visit).requisition},
	{http.MethodGet, "/console/orders/:id/hand-over", (*visit).handOverPage},
	{http.MethodPost, "/console/orders/:id/hand-over", (*visit).handOver},
	{http.MethodGet, "/console/bulk", (*visit).bulkPage},
	{http.MethodPost, "/console/bulk", (*visit).bulk},
	{http.MethodGet, "/console/patients/:id", (*visit).patientPage},
	{http.MethodGet, "/console/new", (*visit).placePage},
	{http.MethodPost, "/console/new", (*visit).place},
	{http.MethodGet, "/console/claim", (*visit).claimPage},
	{http.MethodPost, "/console/claim", (*visit).claim},
	{http.MethodGet, "/console/unmatched", (*visit).unmatched},
	{http.MethodPost, "/console/unmatched", (*visit).settleUnmatched},
	{http.MethodGet, "/console/reports", (*visit).reports},
}
