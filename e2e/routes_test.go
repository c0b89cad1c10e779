package e2e

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/orderloop/orderloop/api"
	"github.com/orderloop/orderloop/console"
	. "github.com/orderloop/orderloop/internal/apitest"
	"github.com/orderloop/orderloop/internal/interaction"
)

// later marks what was written after a rival and a former fulfiller had dropped out of an order.
const later = "Afterwards" + Secret

// contested is an order that one fulfiller declined, a rival bid for, and the laboratory is working on.
type contested struct {
	*Scene
	stranger, rival, former *Party
	// own holds a resource of each type that routes apply to, and whose it is.
	own      map[string]Doc
	owner    map[string]*Party
	order    string
	endpoint string
}

func newContested(t *testing.T, at *server, endpoint string) *contested {
	s := SceneAt(t, at)
	at.Register(s.Lab, endpoint, nil)
	c := &contested{Scene: s, stranger: s.Party("stranger"), rival: s.Party("rival"), former: s.Party("former"), endpoint: endpoint}
	request, tasks := s.Offer(s.Request("identifier", List{Identifier("contested")}), "bid", c.former, c.rival, s.Lab)
	c.former.Do(tasks[0], "reject")
	c.rival.Do(tasks[1], "accept")
	task := s.Lab.Do(s.Clinic.Do(s.Lab.Do(tasks[2], "accept"), "select"), "start")
	event := s.Lab.Create(Doc{"resourceType": "Procedure", "status": "in-progress", "subject": RefTo(s.Patient), "code": Words(later), "basedOn": List{RefTo(request)}})
	c.own = map[string]Doc{
		"Task":               s.Lab.Op(task, "progress", "note", later, "output", RefTo(event)).OK(),
		"ServiceRequest":     s.Clinic.Put(request.With("note", List{Words(later)})).OK(),
		"Patient":            s.Clinic.Put(s.Patient.With("address", List{Words(later)})).OK(),
		"ActivityDefinition": s.Clinic.Create(GuideRows[7].Definition().With("code", Words(later))),
		"Procedure":          event,
		"Subscription": s.Lab.Create(Doc{
			"resourceType": "Subscription", "status": "off", "reason": later, "criteria": "urn:orderloop:topic:task", "channel": Doc{"type": "rest-hook", "endpoint": endpoint},
		}),
	}
	c.owner = map[string]*Party{"Task": s.Lab, "Procedure": s.Lab, "Subscription": s.Lab, "ServiceRequest": s.Clinic, "Patient": s.Clinic, "ActivityDefinition": s.Clinic}
	c.order = strings.TrimPrefix(s.Clinic.Worklist("")[0], "/console/orders/")
	return c
}

// probe is one call of a route, aimed at the order.
type probe struct {
	method, path string
	body         any
	// right is let in. Other is a side that is refused, unless both may.
	right, other *Party
	// proof is a body that only the right side has.
	proof any
}

func (c *contested) try(t *testing.T, p probe) {
	call := func(as *Party) *Response {
		if form, isForm := p.body.(url.Values); isForm {
			return as.Form(p.path, form)
		}
		return as.Call(p.method, p.path, p.body)
	}
	state := func() (versions []string) {
		for _, kind := range []string{"Task", "ServiceRequest", "Patient", "Procedure", "Subscription", "ActivityDefinition"} {
			versions = append(versions, c.Operator().Get(c.own[kind].Ref()+"/_history").OK().Text("total"))
		}
		// Whoever was once sent the order may still send a result for it, which the placer is asked to review.
		return append(versions, Refs(c.Clinic.Search("Task?code:not=urn:orderloop:task-code|review"))...)
	}
	before := state()
	if answer := call(&Party{T: t, URL: c.Server.Self().URL}); answer.Code == http.StatusSeeOther {
		require.Contains(t, answer.Header.Get("Location"), "/console/sign-in", p.path)
	} else {
		require.Equal(t, http.StatusUnauthorized, answer.Code, p.path)
	}
	for _, outsider := range []*Party{c.stranger, c.rival, c.former} {
		answer := call(outsider)
		hidden := []string{later}
		if outsider == c.stranger {
			hidden = []string{Secret}
		}
		if task := c.own["Task"].Text("id"); !strings.Contains(p.path+string(Doc{"body": p.body}.JSON()), task) {
			hidden = append(hidden, task)
		}
		for _, text := range hidden {
			require.NotContains(t, string(answer.Body), text, "%s as %s", answer.What, outsider.ID)
		}
	}
	if p.other != nil {
		answer := call(p.other)
		require.Contains(t, []int{http.StatusForbidden, http.StatusNotFound, http.StatusConflict}, answer.Code, "%s: %s", answer.What, answer.Body)
	}
	require.Equal(t, before, state(), "%s %s changed something", p.method, p.path)
	if p.proof != nil {
		p.body = p.proof
	}
	answer := call(p.right)
	require.NotContains(t, []int{http.StatusUnauthorized, http.StatusForbidden, http.StatusNotFound, http.StatusMethodNotAllowed}, answer.Code, "%s: %s", answer.What, answer.Body)
}

func (c *contested) otherThan(side *Party) *Party {
	return map[*Party]*Party{c.Lab: c.Clinic, c.Clinic: c.Lab}[side]
}

// openRoutes need no credential, and have tests of their own.
var openRoutes = []string{
	"/healthz", "/readyz", "/.well-known/jwks.json",
	"/console/assets/:name", "/console/sign-in", "/console/sign-in/oidc", "/console/sign-in/oidc/return",
	"/console/sign-in/oidc/logout", "/console/join",
}

// outsideFHIR returns no probe for a route that it does not know.
func (c *contested) outsideFHIR(method, pattern string) []probe {
	task, operator := c.own["Task"], c.Operator()
	ids := []string{"orders/:id", "orders/" + c.order, ":type/:id", task.Ref(), "parties/:id", "parties/" + c.Lab.ID, "/*path", "/", ":name", "heap"}
	if strings.Contains(pattern, ":token") {
		ids = append(ids, ":token", operator.Post("/admin/parties/"+c.Lab.ID+"/tokens", nil).Is(http.StatusCreated).Text("token_id"))
	}
	if strings.Contains(pattern, ":person") {
		ids = append(ids, ":person", c.Lab.Invite("Sam Synthetic", "staff").Text("person_id"))
	}
	for _, delivery := range operator.Get("/admin/deliveries").OK().Docs("deliveries") {
		if delivery.Text("subscription") == c.own["Subscription"].Text("id") {
			ids = append(ids, "deliveries/:id", "deliveries/"+delivery.Text("id"))
		}
	}
	p := probe{method: method, path: strings.NewReplacer(ids...).Replace(pattern), right: c.Lab}
	switch key := method + " " + pattern; {
	case key == "POST /temporal/*path":
		p.path = "/temporal/api/v1/namespaces/default/workflows/order%2F" + c.order + "/query/__temporal_workflow_metadata"
		p.body, p.right, p.other = Doc{}, operator, c.Clinic
	case strings.HasPrefix(pattern, "/admin/") || strings.HasPrefix(pattern, "/temporal") || pattern == "/metrics":
		p.body, p.right, p.other = Doc{"name": "Renamed"}, operator, c.Lab
	case key == "POST /console/deliveries/:id":
		p.body, p.other = url.Values{}, c.Clinic
	case key == "POST /console/sign-out":
		p.body = url.Values{}
	case strings.HasPrefix(pattern, "/notify"):
		p.body = task
	case method == http.MethodGet && slices.Contains(strings.Fields(`/ /console/deliveries /reports/orders /reports/rejections /openapi.json`), pattern):
	default:
		return slices.Concat(c.orderProbes(key, p), c.listProbes(key, p), c.setUpProbes(key, p))
	}
	return []probe{p}
}

// rest aims one of FHIR's plain routes at each kind of resource.
func (c *contested) rest(route interaction.Route) (probes []probe) {
	for _, kind := range []string{"Subscription", "Procedure", "Task", "ServiceRequest", "Patient"} {
		resource, owner := c.own[kind], c.owner[kind]
		p := probe{method: route.Method, right: owner}
		p.path = strings.NewReplacer("{type}", kind, "{id}", resource.Text("id"), "{version}", resource.Version()).Replace(route.Path)
		changed := Doc{"resourceType": kind}.With(PairsOf(Parse(c.T, []byte(strings.NewReplacer(later, "Changed", Secret, "Changed").Replace(string(resource.JSON())))))...)
		switch route.Kind {
		case interaction.Search:
			p.path += "?_include=*&_revinclude=Provenance:target&_revinclude=Task:focus&_revinclude=Task:patient&_total=accurate"
			p.path = strings.Replace(p.path, "_include=*&", Either(kind != "Subscription", "_include=*&", ""), 1)
		case interaction.Create:
			p.body = changed.With("identifier", nil, "status", Either[any](kind == "Task", "requested", changed["status"]))
			p.right = Either(kind == "Task", c.Clinic, owner)
		case interaction.Update, interaction.Bundle:
			p.body, p.other = changed, c.otherThan(owner)
			if kind == "Task" {
				p.body = changed.With("status", "on-hold")
			}
		case interaction.Patch:
			p.body, p.other = []Doc{Add("/language", "en")}, c.otherThan(owner)
			if kind == "Task" {
				p.body = []Doc{Replace("/status", "on-hold")}
			}
		default:
		}
		if route.Kind == interaction.Bundle {
			p.body = Bundle("transaction", Entry("GET", kind, nil), Entry("PUT", resource.Ref(), p.body.(Doc)))
		} else if route.Path == "{type}" && route.Method != http.MethodGet && route.Method != http.MethodPost {
			p.path, p.other = p.path+"?_id="+resource.Text("id"), nil // Where nothing matches, a conditional write is no refusal.
		}
		probes = append(probes, p)
	}
	return probes
}

var placersActions = strings.Fields("submit cancel request-cancel amend provide-information accept-alternative select reassign entered-in-error extend acknowledge")

func (c *contested) operation(o *interaction.Operation, route interaction.Route) []probe {
	kind := "ServiceRequest"
	for _, candidate := range []string{"Subscription", "ActivityDefinition", "Procedure", "Task", "ServiceRequest"} {
		if slices.Contains(o.Types, candidate) {
			kind = candidate
		}
	}
	request, target := c.own["ServiceRequest"], c.own[kind]
	p := probe{method: route.Method, path: strings.NewReplacer("{type}", kind, "{id}", target.Text("id")).Replace(route.Path), right: c.owner[kind]}
	if kind == "Task" && slices.Contains(placersActions, o.Name) {
		p.right = c.Clinic
	}
	if o.Writes && strings.Contains(route.Path, "{id}") {
		p.body, p.other = Params("reason", "Because"), c.otherThan(p.right)
	}
	switch o.Name {
	case "fulfill":
		p.body, p.other = Params("request", RefTo(request), "performer", Ref(c.stranger.Org())), nil
	case "process-message":
		p.body = MessageOf("order-update", 1, c.Lab, Doc{"resourceType": "ServiceRequest", "id": "1", "identifier": request["identifier"], "status": "revoked", "intent": "order", "subject": Doc{"display": "Somebody"}})
	case "claim":
		if strings.Contains(route.Path, "{id}") {
			_, open := c.Offer(c.Request(), "open")
			p.path, p.body = open[0].Ref()+"/$claim", Params("code", RequisitionCode(c.T.(*testing.T), open[0]))
			return []probe{{method: p.method, path: p.path, right: c.Lab, proof: p.body}}
		}
	case "hand-over": // Each side has its own.
		p.other = nil
	case "match-order":
		p.body = Params("order", RefTo(request))
	case "order-status":
		p.path += "?request=" + request.Ref()
	case "apply":
		p.path += "?subject=1&url=" + target.Text("url")
	case "initiate-plan", "initiate-order":
		p.body = Doc{"resourceType": kind, "status": "draft", "intent": "order", "subject": RefTo(c.Patient), "basedOn": List{RefTo(request)}}
	case "initiate-perform":
		p.body = target.With("code", nil)
	case "command-status":
		p.path, p.right = c.Lab.With("Prefer", "respond-async").Op(c.own["Task"], "progress", "note", later+" again").Header.Get("Content-Location"), c.Lab
		Until(c.T.(*testing.T), "it is applied", func() bool { return c.Lab.Get(p.path).Code == http.StatusOK })
	case "revoke":
		if route.Path == "$revoke" {
			c.Clinic.Post("$fulfill", c.Request("requisition", Identifier("together"))).Is(http.StatusCreated)
			p.body = Params("group", "urn:test|together")
		}
	}
	return []probe{p}
}

func TestEveryRouteLetsInOnlyWhoItShould(t *testing.T) {
	t.Parallel()
	at, endpoint := newSite(t).replica("both", "--demo"), Listen(t, nil).URL
	walk := func(name string, probes func(*contested) []probe) {
		t.Run(name, func(t *testing.T) {
			c := newContested(t, at, endpoint)
			all := probes(c)
			require.NotEmpty(t, all, "a new route needs a probe here")
			for _, p := range all {
				c.try(t, p)
			}
		})
	}
	router := api.New(api.Config{})
	console.Mount(router, console.Config{})
	for _, route := range router.Routes() {
		if !slices.Contains(openRoutes, route.Path) && route.Path != "/fhir" && route.Path != "/fhir/*path" {
			walk(route.Method+" "+route.Path, func(c *contested) []probe { return c.outsideFHIR(route.Method, route.Path) })
		}
	}
	for _, route := range interaction.Routes {
		if route.Kind != interaction.Capabilities {
			walk(route.Method+" "+route.Path, func(c *contested) []probe { return c.rest(route) })
		}
	}
	for _, o := range interaction.Operations() {
		for _, route := range o.Routes() {
			walk(o.ID+" "+route.Method+" "+route.Path, func(c *contested) []probe { return c.operation(o, route) })
		}
	}
}

func TestCountsChainsAndConditionsTellAnOutsiderNothing(t *testing.T) {
	t.Parallel()
	c := newContested(t, shared, Listen(t, nil).URL)
	for _, query := range []string{"Patient?address=" + later, "Task?patient.address=" + later, "Procedure?based-on=" + c.own["ServiceRequest"].Ref(), "Task?status=in-progress"} {
		require.NotEqual(t, "0", c.Lab.Get(query+"&_summary=count").OK().Text("total"), query)
		for _, outsider := range []*Party{c.stranger, c.rival, c.former} {
			require.Equal(t, "0", outsider.Get(query+"&_summary=count").OK().Text("total"), query)
		}
	}
	c.stranger.Post("Observation", Doc{"resourceType": "Observation", "status": "final", "code": Words("Mine"), "subject": RefTo(c.Patient)}).Is(http.StatusCreated)
	require.Empty(t, c.stranger.Search("Observation?patient.address="+later))
	require.Len(t, c.stranger.Search("Observation?_include=*"), 1)
	c.rival.With("If-None-Exist", "address="+later).Post("Patient", SyntheticPatient()).Is(http.StatusCreated)
}

func TestEveryRouteButTheOpenOnesNeedsAToken(t *testing.T) {
	s := newScene(t)
	for _, token := range []string{"", "olp_wrong", s.Clinic.Token + "x"} {
		nobody := &Party{T: t, URL: shared.URL, Token: token}
		for _, path := range []string{"Task", s.Patient.Ref(), "Nonsense", "$order-status", "/admin/parties", "/openapi.json", "/elsewhere"} {
			answer := nobody.Get(path)
			answer.Refused(http.StatusUnauthorized)
			require.Contains(t, answer.Header.Get("WWW-Authenticate"), "Bearer")
		}
		nobody.Post("$fulfill", s.Request()).Refused(http.StatusUnauthorized)
		for _, path := range []string{"/healthz", "/readyz", "metadata"} {
			nobody.Get(path).OK()
		}
	}
	s.Clinic.Post("/admin/parties", Doc{"id": "mine", "name": "Mine"}).Refused(http.StatusForbidden)
	request, _ := s.Ordered()
	s.Clinic.Get("/admin/orders/" + request.Ref() + "/history").Refused(http.StatusForbidden)
}
