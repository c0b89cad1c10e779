package console

import "net/http"

// route is a page, or what a form is sent to.
type route struct {
	method, path string
	handler      func(*visit) error
}

// siteRoutes are about the site and its people, and not about orders.
var siteRoutes = []route{
	{http.MethodGet, "/", (*visit).home},
	{http.MethodGet, "/console/deliveries", (*visit).deliveries},
	{http.MethodPost, "/console/deliveries/:id", (*visit).retryDelivery},
	{http.MethodGet, "/console/account", (*visit).account},
	{http.MethodPost, "/console/account", (*visit).changeAccount},
	{http.MethodGet, "/console/mails", (*visit).mails},
	{http.MethodGet, "/console/setup", (*visit).setUp},
	{http.MethodPost, "/console/setup", (*visit).addParty},
	{http.MethodGet, "/console/setup/parties/:id/:tab", (*visit).partyPage},
	{http.MethodPost, "/console/setup/parties/:id/:tab", (*visit).changeParty},
	{http.MethodGet, "/console/setup/policies", (*visit).policies},
	{http.MethodGet, "/console/setup/audit", (*visit).auditTrail},
	{http.MethodPost, "/console/sign-out", (*visit).signOut},
	{http.MethodGet, "/temporal", (*visit).temporal},
	{http.MethodGet, temporalPages, (*visit).temporal},
	{http.MethodPost, temporalPages, (*visit).temporal},
}
