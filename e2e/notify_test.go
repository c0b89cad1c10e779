package e2e

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

const backport = "http://hl7.org/fhir/uv/subscriptions-backport/StructureDefinition/backport-"

func subscriptionTo(endpoint, criteria string) doc {
	return doc{"resourceType": "Subscription", "status": "requested", "reason": "A test", "criteria": criteria,
		"channel": doc{"type": "rest-hook", "endpoint": endpoint, "payload": "application/fhir+json"}}
}

func topicSubscription(endpoint, topic, content string, headers ...string) doc {
	s := subscriptionTo(endpoint, "urn:orderloop:topic:"+topic)
	channel := s["channel"].(doc).with("_payload", doc{"extension": list{doc{"url": backport + "payload-content", "valueCode": content}}})
	if headers != nil {
		channel["header"] = headers
	}
	return s.with("channel", channel)
}

// receiver registers a loopback endpoint for a party.
func receiver(t *testing.T, p *party) *listener {
	t.Helper()
	l := listen(t, nil)
	shared.register(p, l.URL, nil)
	return l
}

// status returns the values of a notification's status, by name.
func status(bundle doc, name string) (values []string) {
	first := bundle.resources()[0]
	for _, p := range append(first.docs("parameter"), first.docs("parameter.part")...) {
		if p.text("name") == name {
			values = append(values, p.text("valueCode")+p.text("valueString")+p.text("valueReference.reference")+p.text("valueCodeableConcept.text"))
		}
	}
	return values
}

// events waits until a receiver has heard of an event, and returns the numbers that it has heard of, repeats left out.
func (l *listener) events(last int) (numbers []string) {
	l.t.Helper()
	until(l.t, "event "+itoa(last), func() bool {
		numbers = nil
		for _, c := range l.received("POST") {
			numbers = append(numbers, status(parse(l.t, c.body), "event-number")...)
		}
		return slices.Contains(numbers, itoa(last))
	})
	return slices.Compact(numbers)
}

func TestASubscriptionByCriteriaSendsEachChangeSigned(t *testing.T) {
	s := newScene(t)
	hook := receiver(t, s.lab)
	full := subscriptionTo(hook.URL+"/full", "Task?status=requested,cancelled&patient.name="+secret)
	require.Equal(t, "active", s.lab.create(full).status())
	ping := subscriptionTo("", "ServiceRequest").with("channel", doc{"type": "rest-hook", "endpoint": hook.URL + "/ping", "header": list{"X-Key: " + secret}})
	ping = s.lab.create(ping)

	request := s.clinic.create(s.request())
	s.clinic.create(taskFor(request, "fulfill", s.party("other")).with("for", refTo(s.patient)))
	task := s.clinic.create(taskFor(request, "fulfill", s.lab).with("for", refTo(s.patient)))
	s.clinic.do(s.lab.do(task, "accept"), "cancel")
	calls := hook.await("PUT /full/"+task.ref(), 2)
	require.Len(t, hook.received("PUT"), 2)
	key, err := base64.StdEncoding.DecodeString(strings.TrimPrefix(s.operator().get("/admin/parties/"+s.lab.id+"/signing-secret").ok().text("signing_secret"), "whsec_"))
	require.NoError(t, err)
	for i, want := range []string{"1 requested", "2 cancelled"} {
		c, mac := calls[i], hmac.New(sha256.New, key)
		require.Equal(t, want, c.header.Get("Orderloop-Event-Number")+" "+parse(t, c.body).status())
		mac.Write([]byte(c.header.Get("Webhook-Id") + "." + c.header.Get("Webhook-Timestamp") + "." + string(c.body)))
		require.Equal(t, "v1,"+base64.StdEncoding.EncodeToString(mac.Sum(nil)), c.header.Get("Webhook-Signature"))
	}

	pinged := hook.await("POST /ping", 1)[0] // The Request did not change, but the laboratory came to read it.
	require.Equal(t, secret, pinged.header.Get("X-Key")+string(pinged.body))
	require.Equal(t, ping, s.lab.read(ping))
	var stored string
	require.NoError(t, connect(t, shared.DatabaseURL).QueryRow(t.Context(),
		`SELECT body FROM resources JOIN resource_versions USING (key) WHERE id = $1`, ping.text("id")).Scan(&stored))
	require.NotContains(t, stored, secret)
}

func TestASubscriptionThatCouldNotWorkIsRefused(t *testing.T) {
	s := newScene(t)
	hook := listen(t, nil)
	shared.register(s.lab, hook.URL+"/ours", nil)
	for _, endpoint := range []string{hook.URL, hook.URL + "/ours-not", hook.URL + "/ours/../theirs", hook.URL + "/ours/%2e%2e/theirs", strings.Replace(hook.URL, "//", "//a@", 1) + "/ours"} {
		s.lab.post("Subscription", subscriptionTo(endpoint, "Task")).refused(http.StatusUnprocessableEntity, "Subscription.channel.endpoint")
	}
	s.clinic.post("Subscription", subscriptionTo(hook.URL+"/ours", "Task")).refused(http.StatusUnprocessableEntity, "registered")
	for criteria, cause := range map[string]string{"Task?colour=red": "colour", "Tsak": "a search", "urn:orderloop:topic:weather": "urn:orderloop:topic:task"} {
		s.lab.post("Subscription", subscriptionTo(hook.URL+"/ours", criteria)).refused(http.StatusUnprocessableEntity, "Subscription.criteria", cause)
	}
	s.lab.post("Subscription", topicSubscription(hook.URL+"/ours", "task", "empty", "A: b\r\nC: d")).refused(http.StatusUnprocessableEntity, "header")
	require.Empty(t, hook.received(""))
}

func TestATopicSubscriptionShakesHandsFiltersAndBeats(t *testing.T) {
	s := newScene(t)
	hook := receiver(t, s.lab)
	subscriptions := map[string]doc{}
	for _, content := range []string{"empty", "id-only", "full-resource"} {
		wanted := topicSubscription(hook.URL+"/"+content, "task", content).
			with("_criteria", doc{"extension": list{doc{"url": backport + "filter-criteria", "valueString": "Task?priority=stat"}}})
		subscriptions[content] = becomes(t, s.lab, s.lab.create(wanted), "status", "active")
		require.Equal(t, []string{"handshake"}, status(parse(t, hook.received("POST /" + content)[0].body), "type"))
	}
	s.ordered()
	_, task := s.place(s.request("priority", "stat"))
	for content, want := range map[string][3]string{"empty": {}, "id-only": {shared.URL + "/fhir/" + task.ref()}, "full-resource": {shared.URL + "/fhir/" + task.ref(), "requested"}} {
		body := hook.await("POST /"+content, 2)[1].body
		_, err := oracle().Unmarshal(body)
		require.NoError(t, err)
		n := parse(t, body)
		require.Equal(t, []string{"1", "event-notification"}, append(status(n, "event-number"), status(n, "type")...))
		require.Equal(t, want, [3]string{strings.Join(status(n, "focus"), ""), n.text("entry.resource.status")}, content)
	}

	empty := subscriptions["empty"]
	s.lab.do(task, "accept")
	require.Equal(t, []string{"2"}, status(s.lab.get(empty.ref()+"/$status").ok(), "events-since-subscription-start"))
	require.Len(t, s.lab.search("Subscription/$status?status=active"), 3)
	require.Equal(t, "accepted", s.lab.get(empty.ref()+"/$events?eventsSinceNumber=2&content=full-resource").ok().text("entry.resource.status"))
	s.clinic.get(empty.ref() + "/$events").refused(http.StatusNotFound)

	s.lab.put(empty.with("status", "off")).ok()
	s.lab.call(http.MethodDelete, subscriptions["id-only"].ref(), nil).is(http.StatusNoContent)
	s.lab.do(task, "start")
	require.Equal(t, []string{"2"}, status(s.lab.get(empty.ref()+"/$status").ok(), "events-since-subscription-start"))

	beating := topicSubscription(hook.URL+"/beat", "result", "empty")
	beating["channel"].(doc)["extension"] = list{doc{"url": backport + "heartbeat-period", "valueUnsignedInt": 1}}
	beating = s.lab.create(beating)
	require.Equal(t, []string{"heartbeat"}, status(parse(t, hook.await("POST /beat", 3)[2].body), "type"))
	s.lab.call(http.MethodDelete, beating.ref(), nil).is(http.StatusNoContent)
}

func TestThereIsOneNumberedEventForEachCommittedChange(t *testing.T) {
	s := newScene(t)
	hook := receiver(t, s.clinic)
	subscription := s.clinic.create(topicSubscription(hook.URL, "task", "full-resource"))
	together(12, func(int) error {
		_, task := s.ordered("accept")
		s.lab.post("", bundle("transaction", entry("POST", task.ref()+"/$start", nil), entry("POST", task.ref()+"/$accept", nil))).refused(http.StatusConflict)
		return nil
	})
	var want, versions []string
	for i := range 24 {
		want = append(want, itoa(i+1))
	}
	require.Equal(t, want, hook.events(24))
	require.Equal(t, []string{"24"}, status(s.clinic.get(subscription.ref()+"/$status").ok(), "events-since-subscription-start"))
	for _, task := range s.clinic.get(subscription.ref() + "/$events").ok().resources()[1:] {
		require.Equal(t, task.version() == "2", slices.Contains(versions, task.ref()+"1"), "in order")
		versions = append(versions, task.ref()+task.version())
	}
}

func TestAReceiverThatIsDownMissesNothingAndHoldsUpNobody(t *testing.T) {
	s := newScene(t)
	down, well := receiver(t, s.lab), receiver(t, s.clinic)
	subscription := becomes(t, s.lab, s.lab.create(topicSubscription(down.URL, "task", "id-only")), "status", "active")
	s.clinic.create(topicSubscription(well.URL, "order", "id-only"))
	down.answerWith(http.StatusNotFound)
	_, task := s.place(s.request("category", categories("hurried")))
	await(t, s.clinic, escalationOf(task))
	well.events(4)
	var heard []string
	for _, c := range well.received("POST") {
		heard = append(heard, parse(t, c.body).texts("entry.request.url")...)
	}
	require.Subset(t, heard, []string{"ServiceRequest", "Task", "Communication"}, "reminders and escalations travel this way too")

	becomes(t, s.lab, subscription, "status", "error")
	s.lab.do(task, "accept")
	until(t, "the backlog shows", func() bool { return strings.Contains(s.lab.page("/console/deliveries", http.StatusOK), "Failing") })
	require.Contains(t, s.lab.page("/console/deliveries", http.StatusOK), "2 waiting")
	require.Len(t, s.lab.worklist("flag=delivery-failing"), 1)

	down.misbehave(nil)
	becomes(t, s.lab, subscription, "status", "active")
	require.Equal(t, []string{"1", "2"}, down.events(2))
	sent := len(down.received("POST"))
	for _, delivery := range s.operator().get("/admin/deliveries").ok().docs("deliveries") {
		if delivery.text("subscription") == subscription.text("id") {
			s.operator().post("/admin/deliveries/"+delivery.text("id")+"/retry?from=1", nil).is(http.StatusAccepted)
		}
	}
	require.Equal(t, []string{"1", "2"}, status(parse(t, down.await("POST", sent+1)[sent].body), "event-number"))
}

func TestEventsEndWithAccess(t *testing.T) {
	s := newScene(t)
	hook, rival := receiver(t, s.lab), s.party("rival")
	hook.answerWith(http.StatusServiceUnavailable)
	subscription := s.lab.create(topicSubscription(hook.URL, "order", "full-resource"))
	_, offers := s.offer(s.request("code", s.list(s.lab, rival)), "open")
	rival.do(offers[0], "claim")
	request, task := s.ordered("reject")
	s.clinic.put(request.with("priority", "stat")).ok()
	require.Equal(t, []string{"5"}, status(s.lab.get(subscription.ref()+"/$status").ok(), "events-since-subscription-start"))

	hook.misbehave(nil)
	require.Equal(t, strings.Fields("1 2 3 4 5"), hook.events(5))
	calls := hook.received("POST")
	require.Equal(t, refs([]doc{request, task, task}), refs(parse(t, calls[len(calls)-1].body).resources()[1:]), "the offer went to another while its events waited")
}

func TestAReceiverIsGivenUpOnlyAfterTheConfiguredTime(t *testing.T) {
	t.Parallel()
	site := newSite(t).replica("both", "--config", writeFile(t, "exchange: {give_up_after: 2s}"))
	s, hook := sceneAt(t, site), listen(t, nil)
	site.register(s.lab, hook.URL, nil)
	hook.answerWith(http.StatusInternalServerError)
	s.lab.create(subscriptionTo(hook.URL, "Task"))
	_, task := s.ordered()
	escalation := await(t, s.clinic, escalationOf(task))
	require.GreaterOrEqual(t, len(hook.received("PUT")), 2)

	hook.misbehave(nil)
	s.lab.do(task, "accept")
	becomes(t, s.clinic, escalation, "status", "completed")
	calls := hook.received("PUT")
	require.Equal(t, "requested accepted", parse(t, calls[len(calls)-2].body).status()+" "+parse(t, calls[len(calls)-1].body).status())
}

func TestAFilterForAllTypesOfATopicAppliesToThoseThatHaveItsParameter(t *testing.T) {
	s := newScene(t)
	receiver := listen(t, nil)
	shared.register(s.clinic, receiver.URL, nil)
	subscribe := func(filter string) *response {
		return s.clinic.post("Subscription", doc{
			"resourceType": "Subscription", "status": "requested", "reason": "One patient", "criteria": "urn:orderloop:topic:request",
			"_criteria": doc{"extension": list{doc{"url": "http://hl7.org/fhir/uv/subscriptions-backport/StructureDefinition/backport-filter-criteria", "valueString": filter}}},
			"channel":   doc{"type": "rest-hook", "endpoint": receiver.URL},
		})
	}
	subscribe("patiant=1").refused(http.StatusUnprocessableEntity, "patiant")
	subscription := subscribe("patient=" + s.patient.ref()).is(http.StatusCreated)
	s.clinic.create(requestOf("SupplyRequest", s.patient))
	s.clinic.create(requestOf("ServiceRequest", s.clinic.create(syntheticPatient())))
	wanted := s.clinic.create(s.request())
	require.Equal(t, shared.URL+"/fhir/"+wanted.ref(), s.clinic.op(subscription, "events").ok().text("entry.resource.parameter.part.valueReference.reference"))
}
