package apitest

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"
)

// Trail returns the action, the subtype and the outcome of each matching AuditEvent, oldest first.
func (s *Scene) Trail(query string) (lines []string) {
	s.T.Helper()
	for _, e := range s.Operator().Search("AuditEvent?_sort=date&" + query) {
		lines = append(lines, e.Text("action")+" "+e.Text("subtype.code")+" "+e.Text("outcome"))
	}
	return lines
}

// State is a block of resource states in the guide: the values at some paths of a resource.
func (s *Scene) State(resource Doc, pairs ...string) {
	s.T.Helper()
	now := s.Clinic.Read(resource)
	for i := 0; i < len(pairs); i += 2 {
		require.Equal(s.T, pairs[i+1], now.Text(pairs[i]), "%s of %s", pairs[i], resource.Ref())
	}
}

func (s *Scene) CoordinationIs(task Doc, status string, request Doc) {
	s.T.Helper()
	s.State(task, "status", status, "code.coding.code", "fulfill", "intent", "order", "focus.reference", request.Ref(), "owner.reference", s.Lab.Org())
}

func (s *Scene) Labs(count int) []*Party {
	s.T.Helper()
	labs := make([]*Party, count)
	for i := range labs {
		labs[i] = s.Party("lab")
	}
	return labs
}

// ListService has the operator enter parties in the directory as offering a new service, and returns its code.
func (s *Scene) ListService(parties ...*Party) Doc {
	s.T.Helper()
	service := Coded("urn:test", Unique("service"))
	for _, p := range parties {
		s.Operator().Create(Doc{"resourceType": "HealthcareService", "providedBy": Ref(p.Org()), "type": List{service}})
	}
	return service
}

// OrderPage returns the path of the console's page for a Task's order.
func (s *Scene) OrderPage(task Doc) string {
	s.T.Helper()
	ctx := context.Background()
	conn, err := pgx.Connect(ctx, s.Server.Self().DatabaseURL)
	require.NoError(s.T, err)
	defer func() { _ = conn.Close(ctx) }()
	var id string
	require.NoError(s.T, conn.QueryRow(ctx, `SELECT order_id::text FROM resources WHERE type = 'Task' AND id = $1`, task.Text("id")).Scan(&id))
	return "/console/orders/" + id
}

// Scene is a clinic with a synthetic patient, and a laboratory.
type Scene struct {
	T           Tester
	Server      Target
	Clinic, Lab *Party
	Patient     Doc
}

// PlacedBy gives the scene another placer, with a patient of its own.
func (s *Scene) PlacedBy(clinic *Party) *Scene {
	s.T.Helper()
	s.Clinic, s.Patient = clinic, clinic.Create(SyntheticPatient())
	return s
}

func (s *Scene) Party(name string, options ...any) *Party {
	s.T.Helper()
	return s.Server.Party(s.T, name, options...)
}

func (s *Scene) Operator() *Party { return s.Server.Operator(s.T) }

func (s *Scene) Request(pairs ...any) Doc {
	return RequestOf("ServiceRequest", s.Patient).With(pairs...)
}

func (s *Scene) Report(pairs ...any) Doc {
	return Doc{"resourceType": "DiagnosticReport", "status": "final", "code": Words("A result for " + Secret), "subject": RefTo(s.Patient)}.With(pairs...)
}

// Offer places an order in a mode, and returns the Request and its Tasks.
func (s *Scene) Offer(request Doc, mode string, performers ...*Party) (Doc, []Doc) {
	s.T.Helper()
	pairs := List{"request", request}
	for _, performer := range performers {
		pairs = append(pairs, "performer", Ref(performer.Org()))
	}
	if mode != "" {
		pairs = append(pairs, "mode", mode)
	}
	placed := s.Clinic.Post("$fulfill", Params(pairs...)).Is(http.StatusCreated).Resources()
	return placed[0], placed[1:]
}

// Place orders a Request from the laboratory.
func (s *Scene) Place(request Doc) (placed, task Doc) {
	s.T.Helper()
	placed, tasks := s.Offer(request, "", s.Lab)
	require.Len(s.T, tasks, 1)
	return placed, tasks[0]
}

// Ordered places a ServiceRequest, and has the laboratory take the given actions.
func (s *Scene) Ordered(actions ...string) (request, task Doc) {
	s.T.Helper()
	request, task = s.Place(s.Request())
	return request, s.Lab.Do(task, actions...)
}

// Expect checks the present status of resources, given as pairs, as the clinic reads them.
func (s *Scene) Expect(pairs ...any) {
	s.T.Helper()
	for i := 0; i < len(pairs); i += 2 {
		resource, _ := pairs[i].(Doc)
		require.Equal(s.T, pairs[i+1], s.Clinic.Read(resource).Status(), "the status of %s", resource.Ref())
	}
}

// Issue gives a party, or with "@operator" the operator, a further token.
func (s *Scene) Issue(holder string, request ...any) (*Party, string) {
	s.T.Helper()
	issued := s.Operator().Post("/admin/parties/"+holder+"/tokens", Doc{}.With(request...)).Is(http.StatusCreated)
	return &Party{T: s.T, ID: holder, URL: s.Server.Self().URL, Token: issued.Text("token")}, "/admin/parties/" + holder + "/tokens/" + issued.Text("token_id")
}

// SceneAt sets a scene on any server.
func SceneAt(t Tester, s Target) *Scene {
	t.Helper()
	sc := &Scene{T: t, Server: s, Lab: s.Party(t, "lab")}
	return sc.PlacedBy(s.Party(t, "clinic"))
}

// Notices returns the categories of the Communications that a party has about a Task.
func (p *Party) Notices(about Doc) []string {
	p.T.Helper()
	return p.Get("Communication?about=" + about.Ref() + "&recipient=" + p.Org() + "&_sort=_lastUpdated").OK().Texts("entry.resource.category.coding.code")
}

// Statuses returns the status of each version of a resource, oldest first.
func (p *Party) Statuses(resource Doc) string {
	p.T.Helper()
	all := p.Get(resource.Ref() + "/_history").OK().Texts("entry.resource.status")
	slices.Reverse(all)
	return strings.Join(all, " ")
}

func (p *Party) CannotRead(resources ...Doc) {
	p.T.Helper()
	for _, resource := range resources {
		for _, path := range []string{"", "/_history", "/_history/1"} {
			p.Get(resource.Ref() + path).Refused(http.StatusNotFound)
		}
		require.Empty(p.T, p.Search(resource.Text("resourceType")+"?_id="+resource.Text("id")))
	}
}

func RequisitionCode(t *testing.T, task Doc) string {
	t.Helper()
	for _, id := range task.Docs("identifier") {
		if id.Text("system") == "urn:orderloop:requisition-code" {
			return id.Text("value")
		}
	}
	t.Fatal("the Task has no requisition code")
	return ""
}
