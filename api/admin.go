package api

import (
	"context"
	"net/http"

	"github.com/gin-gonic/gin"
	"go.uber.org/zap"

	"github.com/orderloop/orderloop/internal/admin"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/scope"
	"github.com/orderloop/orderloop/internal/store"
)

// adminRoute is one of the operator's routes.
type adminRoute struct {
	method, path string
	id, doc      string
	// takes and gives name schemas of the OpenAPI document.
	takes, gives string
	status       int
	serve        func(*server, context.Context, *gin.Context) (any, error)
}

var adminRoutes = []adminRoute{
	{http.MethodPost, "/admin/parties", "addParty", "Registers a party, creates its Organization, and returns its token.",
		"Party", "Token", http.StatusCreated, (*server).addParty},
	{http.MethodGet, "/admin/parties", "listParties", "Lists the parties.", "", "Parties", http.StatusOK, (*server).listParties},
	{http.MethodPut, "/admin/parties/{id}", "updateParty", "Replaces what is registered for a party, and retries whatever was failing for it.",
		"Party", "Party", http.StatusOK, (*server).updateParty},
	{http.MethodGet, "/admin/parties/{id}/signing-secret", "signingSecret", "Returns the secret with which a party's notifications are signed. The operator's id is @operator.",
		"", "Secret", http.StatusOK, (*server).signingSecret},
	{http.MethodPost, "/admin/parties/{id}/check", "checkParty", "Tries a party's server without writing to it, and says what will not work.",
		"", "Checkup", http.StatusOK, (*server).checkParty},
	{http.MethodPost, "/admin/keys/rotate", "rotateKeys", "Publishes new keys for signing in to partners. They sign after a day, or ?after=1h.",
		"", "Keys", http.StatusOK, (*server).rotateKeys},
	{http.MethodGet, "/admin/deliveries", "listDeliveries", "Lists the Subscriptions with their backlogs, the searches for new work, and all exchanges that are failing.",
		"", "Deliveries", http.StatusOK, (*server).listDeliveries},
	{http.MethodPost, "/admin/deliveries/{id}/retry", "retryDelivery", "Tries a delivery now. With ?from=N, a Subscription's events are sent again from that number on.",
		"", "Id", http.StatusAccepted, (*server).retryDelivery},
	{http.MethodPost, "/admin/parties/{id}/token", "replaceToken", "Gives a party a new token, and ends all its others.",
		"", "Token", http.StatusOK, (*server).replaceTokens},
	{http.MethodGet, "/admin/parties/{id}/tokens", "listTokens", "Lists a party's tokens, without their secrets. The operator's id is @operator.",
		"", "Tokens", http.StatusOK, (*server).listTokens},
	{http.MethodPost, "/admin/parties/{id}/tokens", "addToken", "Gives a party, or the operator, a further token.", "TokenWish", "Token", http.StatusCreated, (*server).addToken},
	{http.MethodPost, "/admin/parties/{id}/tokens/{token}/rotate", "rotateToken", "Replaces a token. With ?overlap=1h the old one works for that long.",
		"", "Token", http.StatusOK, (*server).rotateToken},
	{http.MethodDelete, "/admin/parties/{id}/tokens/{token}", "revokeToken", "Ends a token, and its console sessions, at once.", "", "Id", http.StatusOK, (*server).revokeToken},
	{http.MethodGet, "/admin/parties/{id}/people", "listPeople", "Lists a party's people. The operator's id is @operator.",
		"", "People", http.StatusOK, (*server).listPeople},
	{http.MethodPost, "/admin/parties/{id}/people", "invitePerson", "Adds a person, and returns the link with which they join.",
		"PersonRequest", "Person", http.StatusCreated, (*server).invitePerson},
	{http.MethodPatch, "/admin/parties/{id}/people/{person}", "updatePerson", "Changes a person. Disabling them ends their sessions at once.",
		"PersonRequest", "Person", http.StatusOK, (*server).updatePerson},
	{http.MethodPost, "/admin/parties/{id}/people/{person}/reset", "resetPerson",
		"Takes away a person's password and passkeys, ends their sessions, and returns a new link.", "", "Person", http.StatusOK, (*server).resetPerson},
	{http.MethodGet, "/admin/parties/{id}/contacts", "listContacts", "Lists where a party's alerts go. The operator's id is @operator.",
		"", "Contacts", http.StatusOK, (*server).listContacts},
	{http.MethodPut, "/admin/parties/{id}/contacts", "replaceContacts", "Replaces a party's contacts. A webhook without awaits_approval is approved.",
		"Contacts", "Contacts", http.StatusOK, (*server).replaceContacts},
	{http.MethodPost, "/admin/directory/{type}/{id}/approve", "approveEntry",
		"Lets a party's directory entry route orders until it changes. If-Match names the version that was reviewed.",
		"", "Resource", http.StatusOK, (*server).approve},
	{http.MethodPost, "/admin/policy/apply", "applyPolicy", "Has the running clocks of all open orders take the policy that the workers are running with.",
		"", "Count", http.StatusAccepted, (*server).applyPolicy},
	{http.MethodGet, "/admin/profiles/{name}", "profile", "Returns a Go profile of this replica, for go tool pprof: heap, allocs, goroutine, or cpu with ?seconds=10.",
		"", "Profile", http.StatusOK, (*server).profile},
	{http.MethodGet, "/admin/orders/{type}/{id}/history", "orderHistory",
		"Returns the history of an order's workflow, in Temporal's JSON: the latest run in events, and the others in runs. " +
			"With ?run=ID it returns that run alone. The order is named by its Request or by any of its Tasks.",
		"", "History", http.StatusOK, (*server).history},
}

// keyOperates is set on the request of an operator who is not read-only.
const keyOperates = "operates"

func (s *server) serveAdmin(c *gin.Context, route adminRoute) error {
	who, err := s.authenticate(c)
	if err != nil {
		return err
	}
	if who.Party != order.Operator {
		return fhir.Errorf(fhir.Forbidden, "Only the operator may use the routes under /admin.")
	}
	needs := scope.All
	if route.method == http.MethodGet && route.gives != "Secret" {
		needs = scope.Read + scope.Search
	}
	if err := who.Scopes.Require(scope.AnyType, needs); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(c.Request.Context(), s.Timeout)
	defer cancel()
	c.Set(keyOperates, who.Operates())
	answer, err := route.serve(s, ctx, c)
	if issued, ok := answer.(admin.Issued); ok && err == nil {
		eventOf(c).Asked += " " + issued.String()
	}
	if err == nil && s.audit(c, *eventOf(c)) != nil { // It has been done, and a token could not be shown again.
		s.Log.Warn("an operator's action is missing from the audit trail", zap.String("route", route.path))
	}
	if err != nil {
		return err
	}
	switch raw := answer.(type) {
	case []byte:
		c.Data(route.status, "application/json", raw)
	case download:
		c.Data(route.status, "application/octet-stream", raw)
	default:
		c.JSON(route.status, answer)
	}
	return nil
}

func (s *server) applyPolicy(ctx context.Context, _ *gin.Context) (any, error) {
	count, err := s.Store.Replan(context.WithoutCancel(ctx)) // It is done in batches, and must not stop half way.
	return gin.H{"orders": count}, err
}

// named returns the resource in an admin route's path.
func (s *server) named(ctx context.Context, c *gin.Context) (*store.Record, error) {
	ref := fhir.Ref{Type: c.Param("type"), ID: c.Param("id")}
	if !fhir.IsResourceType(ref.Type) || !fhir.ValidID(ref.ID) {
		return nil, fhir.Errorf(fhir.NotFound, "%s is not a resource's type and id.", fhir.Quote(ref.String()))
	}
	return s.Store.Read(ctx, order.Operator, ref)
}

func (s *server) approve(ctx context.Context, c *gin.Context) (any, error) {
	record, err := s.named(ctx, c)
	if err != nil {
		return nil, err
	}
	reviewed := c.GetHeader("If-Match")
	return record.Resource, admin.Approve(ctx, s.Store, record.Ref, func(version int) bool {
		return version == record.Version && (reviewed == "" || interaction.Names(reviewed, version))
	})
}
