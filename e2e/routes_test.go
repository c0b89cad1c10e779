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
	"github.com/orderloop/orderloop/internal/interaction"
)

// later marks what was written after a rival and a former fulfiller had dropped out of an order.
const later = "Afterwards" + secret

// contested is an order that one fulfiller declined, a rival bid for, and the laboratory is working on.
type contested struct {
	*scene
	stranger, rival, former *party
	// own holds a resource of each type that routes apply to, and whose it is.
	own      map[string]doc
	owner    map[string]*party
	order    string
	endpoint string
}

func newContested(t *testing.T, at *server, endpoint string) *contested {
	s := sceneAt(t, at)
	at.register(s.lab, endpoint, nil)
	c := &contested{scene: s, stranger: s.party("stranger"), rival: s.party("rival"), former: s.party("former"), endpoint: endpoint}
	request, tasks := s.offer(s.request("identifier", list{identifier("contested")}), "bid", c.former, c.rival, s.lab)
	c.former.do(tasks[0], "reject")
	c.rival.do(tasks[1], "accept")
	task := s.lab.do(s.clinic.do(s.lab.do(tasks[2], "accept"), "select"), "start")
	event := s.lab.create(doc{"resourceType": "Procedure", "status": "in-progress", "subject": refTo(s.patient), "code": words(later), "basedOn": list{refTo(request)}})
	c.own = map[string]doc{
		"Task":               s.lab.op(task, "progress", "note", later, "output", refTo(event)).ok(),
		"ServiceRequest":     s.clinic.put(request.with("note", list{words(later)})).ok(),
		"Patient":            s.clinic.put(s.patient.with("address", list{words(later)})).ok(),
		"ActivityDefinition": s.clinic.create(guideRows[7].definition().with("code", words(later))),
		"Procedure":          event,
		"Subscription": s.lab.create(doc{
			"resourceType": "Subscription", "status": "off", "reason": later, "criteria": "urn:orderloop:topic:task", "channel": doc{"type": "rest-hook", "endpoint": endpoint},
		}),
	}
	c.owner = map[string]*party{"Task": s.lab, "Procedure": s.lab, "Subscription": s.lab, "ServiceRequest": s.clinic, "Patient": s.clinic, "ActivityDefinition": s.clinic}
	c.order = strings.TrimPrefix(s.clinic.worklist("")[0], "/console/orders/")
	return c
}

// probe is one call of a route, aimed at the order.
type probe struct {
	method, path string
	body         any
	// right is let in. Other is a side that is refused, unless both may.
	right, other *party
	// proof is a body that only the right side has.
	proof any
}

func (c *contested) try(t *testing.T, p probe) {
	call := func(as *party) *response {
		if form, isForm := p.body.(url.Values); isForm {
			return as.form(p.path, form)
		}
		return as.call(p.method, p.path, p.body)
	}
	state := func() (versions []string) {
		for _, kind := range []string{"Task", "ServiceRequest", "Patient", "Procedure", "Subscription", "ActivityDefinition"} {
			versions = append(versions, c.operator().get(c.own[kind].ref()+"/_history").ok().text("total"))
		}
		return append(versions, refs(c.clinic.search("Task"))...)
	}
	before := state()
	if answer := call(&party{t: t, url: c.server.URL}); answer.code == http.StatusSeeOther {
		require.Contains(t, answer.header.Get("Location"), "/console/sign-in", p.path)
	} else {
		require.Equal(t, http.StatusUnauthorized, answer.code, p.path)
	}
	for _, outsider := range []*party{c.stranger, c.rival, c.former} {
		answer := call(outsider)
		hidden := []string{later}
		if outsider == c.stranger {
			hidden = []string{secret}
		}
		if task := c.own["Task"].text("id"); !strings.Contains(p.path+string(doc{"body": p.body}.json()), task) {
			hidden = append(hidden, task)
		}
		for _, text := range hidden {
			require.NotContains(t, string(answer.body), text, "%s as %s", answer.what, outsider.id)
		}
	}
	if p.other != nil {
		answer := call(p.other)
		require.Contains(t, []int{http.StatusForbidden, http.StatusNotFound, http.StatusConflict}, answer.code, "%s: %s", answer.what, answer.body)
	}
	require.Equal(t, before, state(), "%s %s changed something", p.method, p.path)
	if p.proof != nil {
		p.body = p.proof
	}
	answer := call(p.right)
	require.NotContains(t, []int{http.StatusUnauthorized, http.StatusForbidden, http.StatusNotFound, http.StatusMethodNotAllowed}, answer.code, "%s: %s", answer.what, answer.body)
}

func (c *contested) otherThan(side *party) *party {
	return map[*party]*party{c.lab: c.clinic, c.clinic: c.lab}[side]
}

// openRoutes need no credential, and have tests of their own.
var openRoutes = []string{"/healthz", "/readyz", "/console/assets/:name", "/console/sign-in", "/console/sign-in/oidc", "/console/sign-in/oidc/return"}

// outsideFHIR returns no probe for a route that it does not know.
func (c *contested) outsideFHIR(method, pattern string) []probe {
	task, operator := c.own["Task"], c.operator()
	ids := []string{"orders/:id", "orders/" + c.order, ":type/:id", task.ref(), "parties/:id", "parties/" + c.lab.id, "/*path", "/", ":name", "heap"}
	if strings.Contains(pattern, ":token") {
		ids = append(ids, ":token", operator.post("/admin/parties/"+c.lab.id+"/tokens", nil).is(http.StatusCreated).text("token_id"))
	}
	for _, delivery := range operator.get("/admin/deliveries").ok().docs("deliveries") {
		if delivery.text("subscription") == c.own["Subscription"].text("id") {
			ids = append(ids, "deliveries/:id", "deliveries/"+delivery.text("id"))
		}
	}
	p := probe{method: method, path: strings.NewReplacer(ids...).Replace(pattern), right: c.lab}
	act := url.Values{"on": {task.ref()}, "action": {"hold"}, "version": {task.version()}, "reason": {"None"}}
	switch key := method + " " + pattern; {
	case key == "POST /temporal/*path":
		p.path = "/temporal/api/v1/namespaces/default/workflows/order%2F" + c.order + "/query/__temporal_workflow_metadata"
		p.body, p.right, p.other = doc{}, operator, c.clinic
	case strings.HasPrefix(pattern, "/admin/") || strings.HasPrefix(pattern, "/temporal") || pattern == "/metrics":
		p.body, p.right, p.other = doc{"name": "Renamed"}, operator, c.lab
	case key == "GET /console/orders/:id/act":
		p.path += "?" + act.Encode()
		p.other = c.clinic
	case key == "POST /console/orders/:id/act" || key == "POST /console/deliveries/:id":
		p.body, p.other = act, c.clinic
	case key == "GET /console/orders/:id/requisition":
		c.place(c.request()) // Only an open order has one.
		_, open := c.offer(c.request(), "open")
		p.path, p.right, p.other = c.clinic.worklist("identifier=" + open[0].ref())[0]+"/requisition", c.clinic, c.lab
	case key == "POST /console/new":
		p.body, p.right = url.Values{"request": {c.own["ServiceRequest"].ref()}, "performer": {c.stranger.id}}, c.clinic
	case key == "POST /console/claim" || key == "POST /console/sign-out":
		p.body = url.Values{}
	case strings.HasPrefix(pattern, "/notify"):
		p.body = task
	case method == http.MethodGet && slices.Contains(strings.Fields(`/ /console /console/ /console/worklist.csv /console/orders/:id /console/resources/:type/:id
		/console/new /console/claim /console/deliveries /console/reports /reports/orders /reports/rejections /openapi.json`), pattern):
	default:
		return nil
	}
	return []probe{p}
}

// rest aims one of FHIR's plain routes at each kind of resource.
func (c *contested) rest(route interaction.Route) (probes []probe) {
	for _, kind := range []string{"Subscription", "Procedure", "Task", "ServiceRequest", "Patient"} {
		resource, owner := c.own[kind], c.owner[kind]
		p := probe{method: route.Method, right: owner}
		p.path = strings.NewReplacer("{type}", kind, "{id}", resource.text("id"), "{version}", resource.version()).Replace(route.Path)
		changed := doc{"resourceType": kind}.with(pairsOf(parse(c.t, []byte(strings.NewReplacer(later, "Changed", secret, "Changed").Replace(string(resource.json())))))...)
		switch route.Kind {
		case interaction.Search:
			p.path += "?_include=*&_revinclude=Provenance:target&_revinclude=Task:focus&_revinclude=Task:patient&_total=accurate"
			p.path = strings.Replace(p.path, "_include=*&", map[bool]string{true: "_include=*&"}[kind != "Subscription"], 1)
		case interaction.Create:
			p.body = changed.with("identifier", nil, "status", map[bool]any{true: "requested", false: changed["status"]}[kind == "Task"])
			p.right = map[bool]*party{true: c.clinic, false: owner}[kind == "Task"]
		case interaction.Update, interaction.Bundle:
			p.body, p.other = changed, c.otherThan(owner)
			if kind == "Task" {
				p.body = changed.with("status", "on-hold")
			}
		case interaction.Patch:
			p.body, p.other = []doc{add("/language", "en")}, c.otherThan(owner)
			if kind == "Task" {
				p.body = []doc{replace("/status", "on-hold")}
			}
		default:
		}
		if route.Kind == interaction.Bundle {
			p.body = bundle("transaction", entry("GET", kind, nil), entry("PUT", resource.ref(), p.body.(doc)))
		} else if route.Path == "{type}" && route.Method != http.MethodGet && route.Method != http.MethodPost {
			p.path, p.other = p.path+"?_id="+resource.text("id"), nil // Where nothing matches, a conditional write is no refusal.
		}
		probes = append(probes, p)
	}
	return probes
}

var placersActions = strings.Fields("submit cancel request-cancel amend provide-information accept-alternative select reassign entered-in-error extend")

func (c *contested) operation(o *interaction.Operation, route interaction.Route) []probe {
	kind := "ServiceRequest"
	for _, candidate := range []string{"Subscription", "ActivityDefinition", "Procedure", "Task", "ServiceRequest"} {
		if slices.Contains(o.Types, candidate) {
			kind = candidate
		}
	}
	request, target := c.own["ServiceRequest"], c.own[kind]
	p := probe{method: route.Method, path: strings.NewReplacer("{type}", kind, "{id}", target.text("id")).Replace(route.Path), right: c.owner[kind]}
	if kind == "Task" && slices.Contains(placersActions, o.Name) {
		p.right = c.clinic
	}
	if o.Writes && strings.Contains(route.Path, "{id}") {
		p.body, p.other = params("reason", "Because"), c.otherThan(p.right)
	}
	switch o.Name {
	case "fulfill":
		p.body, p.other = params("request", refTo(request), "performer", ref(c.stranger.org())), nil
	case "process-message":
		p.body = messageOf("order-update", 1, c.lab, doc{"resourceType": "ServiceRequest", "id": "1", "identifier": request["identifier"], "status": "revoked", "intent": "order", "subject": doc{"display": "Somebody"}})
	case "claim":
		if strings.Contains(route.Path, "{id}") {
			_, open := c.offer(c.request(), "open")
			p.path, p.body = open[0].ref()+"/$claim", params("code", requisitionCode(c.t.(*testing.T), open[0]))
			return []probe{{method: p.method, path: p.path, right: c.lab, proof: p.body}}
		}
	case "order-status":
		p.path += "?request=" + request.ref()
	case "apply":
		p.path += "?subject=1&url=" + target.text("url")
	case "initiate-plan", "initiate-order":
		p.body = doc{"resourceType": kind, "status": "draft", "intent": "order", "subject": refTo(c.patient), "basedOn": list{refTo(request)}}
	case "initiate-perform":
		p.body = target.with("code", nil)
	case "command-status":
		p.path, p.right = c.lab.with("Prefer", "respond-async").op(c.own["Task"], "progress", "note", later+" again").header.Get("Content-Location"), c.lab
		until(c.t.(*testing.T), "it is applied", func() bool { return c.lab.get(p.path).code == http.StatusOK })
	case "revoke":
		if route.Path == "$revoke" {
			c.clinic.post("$fulfill", c.request("requisition", identifier("together"))).is(http.StatusCreated)
			p.body = params("group", "urn:test|together")
		}
	}
	return []probe{p}
}

func TestEveryRouteLetsInOnlyWhoItShould(t *testing.T) {
	t.Parallel()
	at, endpoint := newSite(t).replica("both"), listen(t, nil).URL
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
	c := newContested(t, shared, listen(t, nil).URL)
	for _, query := range []string{"Patient?address=" + later, "Task?patient.address=" + later, "Procedure?based-on=" + c.own["ServiceRequest"].ref(), "Task?status=in-progress"} {
		require.NotEqual(t, "0", c.lab.get(query+"&_summary=count").ok().text("total"), query)
		for _, outsider := range []*party{c.stranger, c.rival, c.former} {
			require.Equal(t, "0", outsider.get(query+"&_summary=count").ok().text("total"), query)
		}
	}
	c.stranger.post("Observation", doc{"resourceType": "Observation", "status": "final", "code": words("Mine"), "subject": refTo(c.patient)}).is(http.StatusCreated)
	require.Empty(t, c.stranger.search("Observation?patient.address="+later))
	require.Len(t, c.stranger.search("Observation?_include=*"), 1)
	c.rival.with("If-None-Exist", "address="+later).post("Patient", syntheticPatient()).is(http.StatusCreated)
}

func TestClaimingAnothersIdentifierOrPractitionerGainsNothing(t *testing.T) {
	s := newScene(t)
	code, thief := identifier(unique("site")), s.party("thief")
	lab := s.party("known-lab", "identifiers", list{code})
	doctor := s.operator().create(doc{"resourceType": "Practitioner", "identifier": list{identifier(unique("doctor"))}})
	role := func(at *party) doc {
		return doc{"resourceType": "PractitionerRole", "practitioner": refTo(doctor), "organization": ref(at.org())}
	}
	s.operator().create(role(lab))

	s.operator().post("/admin/parties", doc{"id": unique("thief"), "name": "Thief", "identifiers": list{code}}).refused(http.StatusConflict)
	s.operator().call(http.MethodPut, "/admin/parties/"+thief.id, doc{"name": "Thief", "identifiers": list{code}}).refused(http.StatusConflict)
	thief.post("Organization", doc{"resourceType": "Organization", "identifier": list{code}, "partOf": ref(thief.org())})
	thief.create(doc{"resourceType": "HealthcareService", "identifier": list{code}, "providedBy": ref(thief.org())})
	thief.create(role(thief).with("identifier", doctor["identifier"]))
	for _, performer := range []doc{{"identifier": code}, refTo(doctor), {"identifier": doctor.docs("identifier")[0]}} {
		s.clinic.post("$fulfill", s.request("performer", list{performer})).is(http.StatusCreated)
	}
	require.Len(t, lab.search("Task"), 3)
	require.Empty(t, thief.search("Task"))
	thief.cannotRead(s.patient)
}
