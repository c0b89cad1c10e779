package exchange_test

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

// receiver registers a loopback endpoint for a party.
func receiver(t *testing.T, p *Party) *Listener {
	t.Helper()
	l := Listen(t, nil)
	Shared().Register(p, l.URL, nil)
	return l
}

// status returns the values of a notification's status, by name.
func status(bundle Doc, name string) (values []string) {
	first := bundle.Resources()[0]
	for _, p := range append(first.Docs("parameter"), first.Docs("parameter.part")...) {
		if p.Text("name") == name {
			values = append(values, p.Text("valueCode")+p.Text("valueString")+p.Text("valueReference.reference")+p.Text("valueCodeableConcept.text"))
		}
	}
	return values
}

// eventsAt waits until a receiver has heard of an event, and returns the numbers that it has heard of, repeats left out.
func eventsAt(l *Listener, last int) (numbers []string) {
	l.T.Helper()
	Until(l.T, "event "+Itoa(last), func() bool {
		numbers = nil
		for _, c := range l.Received("POST") {
			for _, number := range status(Parse(l.T, c.Body), "event-number") {
				if !slices.Contains(numbers, number) {
					numbers = append(numbers, number)
				}
			}
		}
		return slices.Contains(numbers, Itoa(last))
	})
	return numbers
}

func TestASubscriptionByCriteriaSendsEachChangeSigned(t *testing.T) {
	s := NewScene(t)
	hook := receiver(t, s.Lab)
	full := SubscriptionTo(hook.URL+"/full", "Task?status=requested,cancelled&patient.name="+Secret)
	require.Equal(t, "active", s.Lab.Create(full).Status())
	ping := SubscriptionTo("", "ServiceRequest").With("channel", Doc{"type": "rest-hook", "endpoint": hook.URL + "/ping", "header": List{"X-Key: " + Secret}})
	ping = s.Lab.Create(ping)

	request := s.Clinic.Create(s.Request())
	s.Clinic.Create(TaskFor(request, "fulfill", s.Party("other")).With("for", RefTo(s.Patient)))
	task := s.Clinic.Create(TaskFor(request, "fulfill", s.Lab).With("for", RefTo(s.Patient)))
	s.Clinic.Do(s.Lab.Do(task, "accept"), "cancel")
	calls := hook.Await("PUT /full/"+task.Ref(), 2)
	require.Len(t, hook.Received("PUT"), 2)
	key, err := base64.StdEncoding.DecodeString(strings.TrimPrefix(s.Operator().Get("/admin/parties/"+s.Lab.ID+"/signing-secret").OK().Text("signing_secret"), "whsec_"))
	require.NoError(t, err)
	for i, want := range []string{"1 requested", "2 cancelled"} {
		c, mac := calls[i], hmac.New(sha256.New, key)
		require.Equal(t, want, c.Header.Get("Orderloop-Event-Number")+" "+Parse(t, c.Body).Status())
		mac.Write([]byte(c.Header.Get("Webhook-Id") + "." + c.Header.Get("Webhook-Timestamp") + "." + string(c.Body)))
		require.Equal(t, "v1,"+base64.StdEncoding.EncodeToString(mac.Sum(nil)), c.Header.Get("Webhook-Signature"))
	}

	pinged := hook.Await("POST /ping", 1)[0] // The Request did not change, but the laboratory came to read it.
	require.Equal(t, Secret, pinged.Header.Get("X-Key")+string(pinged.Body))
	require.Equal(t, ping, s.Lab.Read(ping))
	var stored string
	require.NoError(t, Connect(t, Shared().DatabaseURL).QueryRow(t.Context(),
		`SELECT body FROM resources JOIN resource_versions USING (key) WHERE id = $1`, ping.Text("id")).Scan(&stored))
	require.NotContains(t, stored, Secret)
}

func TestASubscriptionThatCouldNotWorkIsRefused(t *testing.T) {
	s := NewScene(t)
	hook := Listen(t, nil)
	Shared().Register(s.Lab, hook.URL+"/ours", nil)
	for _, endpoint := range []string{hook.URL, hook.URL + "/ours-not", hook.URL + "/ours/../theirs", hook.URL + "/ours/%2e%2e/theirs", strings.Replace(hook.URL, "//", "//a@", 1) + "/ours"} {
		s.Lab.Post("Subscription", SubscriptionTo(endpoint, "Task")).Refused(http.StatusUnprocessableEntity, "Subscription.channel.endpoint")
	}
	s.Clinic.Post("Subscription", SubscriptionTo(hook.URL+"/ours", "Task")).Refused(http.StatusUnprocessableEntity, "registered")
	for criteria, cause := range map[string]string{"Task?colour=red": "colour", "Tsak": "a search", "urn:orderloop:topic:weather": "urn:orderloop:topic:task"} {
		s.Lab.Post("Subscription", SubscriptionTo(hook.URL+"/ours", criteria)).Refused(http.StatusUnprocessableEntity, "Subscription.criteria", cause)
	}
	s.Lab.Post("Subscription", TopicSubscription(hook.URL+"/ours", "task", "empty", "A: b\r\nC: d")).Refused(http.StatusUnprocessableEntity, "header")
	require.Empty(t, hook.Received(""))
}

func TestATopicSubscriptionShakesHandsFiltersAndBeats(t *testing.T) {
	s := NewScene(t)
	hook := receiver(t, s.Lab)
	subscriptions := map[string]Doc{}
	for _, content := range []string{"empty", "id-only", "full-resource"} {
		wanted := TopicSubscription(hook.URL+"/"+content, "task", content).
			With("_criteria", Doc{"extension": List{Doc{"url": Backport + "filter-criteria", "valueString": "Task?priority=stat"}}})
		subscriptions[content] = Becomes(t, s.Lab, s.Lab.Create(wanted), "status", "active")
		require.Equal(t, []string{"handshake"}, status(Parse(t, hook.Received("POST /" + content)[0].Body), "type"))
	}
	s.Ordered()
	_, task := s.Place(s.Request("priority", "stat"))
	for content, want := range map[string][3]string{"empty": {}, "id-only": {Shared().URL + "/fhir/" + task.Ref()}, "full-resource": {Shared().URL + "/fhir/" + task.Ref(), "requested"}} {
		body := hook.Await("POST /"+content, 2)[1].Body
		_, err := Oracle().Unmarshal(body)
		require.NoError(t, err)
		n := Parse(t, body)
		require.Equal(t, []string{"1", "event-notification"}, append(status(n, "event-number"), status(n, "type")...))
		require.Equal(t, want, [3]string{strings.Join(status(n, "focus"), ""), n.Text("entry.resource.status")}, content)
	}

	empty := subscriptions["empty"]
	s.Lab.Do(task, "accept")
	require.Equal(t, []string{"2"}, status(s.Lab.Get(empty.Ref()+"/$status").OK(), "events-since-subscription-start"))
	require.Len(t, s.Lab.Search("Subscription/$status?status=active"), 3)
	require.Equal(t, "accepted", s.Lab.Get(empty.Ref()+"/$events?eventsSinceNumber=2&content=full-resource").OK().Text("entry.resource.status"))
	s.Clinic.Get(empty.Ref() + "/$events").Refused(http.StatusNotFound)

	s.Lab.Put(empty.With("status", "off")).OK()
	s.Lab.Call(http.MethodDelete, subscriptions["id-only"].Ref(), nil).Is(http.StatusNoContent)
	s.Lab.Do(task, "start")
	require.Equal(t, []string{"2"}, status(s.Lab.Get(empty.Ref()+"/$status").OK(), "events-since-subscription-start"))

	beating := TopicSubscription(hook.URL+"/beat", "result", "empty")
	beating["channel"].(Doc)["extension"] = List{Doc{"url": Backport + "heartbeat-period", "valueUnsignedInt": 1}}
	beating = s.Lab.Create(beating)
	require.Equal(t, []string{"heartbeat"}, status(Parse(t, hook.Await("POST /beat", 3)[2].Body), "type"))
	s.Lab.Call(http.MethodDelete, beating.Ref(), nil).Is(http.StatusNoContent)
}

func TestThereIsOneNumberedEventForEachCommittedChange(t *testing.T) {
	s := NewScene(t)
	hook := receiver(t, s.Clinic)
	subscription := s.Clinic.Create(TopicSubscription(hook.URL, "task", "full-resource"))
	Together(12, func(int) error {
		_, task := s.Ordered("accept")
		s.Lab.Post("", Bundle("transaction", Entry("POST", task.Ref()+"/$start", nil), Entry("POST", task.Ref()+"/$accept", nil))).Refused(http.StatusConflict)
		return nil
	})
	var want, versions []string
	for i := range 24 {
		want = append(want, Itoa(i+1))
	}
	require.Equal(t, want, eventsAt(hook, 24))
	require.Equal(t, []string{"24"}, status(s.Clinic.Get(subscription.Ref()+"/$status").OK(), "events-since-subscription-start"))
	for _, task := range s.Clinic.Get(subscription.Ref() + "/$events").OK().Resources()[1:] {
		require.Equal(t, task.Version() == "2", slices.Contains(versions, task.Ref()+"1"), "in order")
		versions = append(versions, task.Ref()+task.Version())
	}
}

func TestAReceiverThatIsDownMissesNothingAndHoldsUpNobody(t *testing.T) {
	s := NewScene(t)
	down, well := receiver(t, s.Lab), receiver(t, s.Clinic)
	subscription := Becomes(t, s.Lab, s.Lab.Create(TopicSubscription(down.URL, "task", "id-only")), "status", "active")
	s.Clinic.Create(TopicSubscription(well.URL, "order", "id-only"))
	down.AnswerWith(http.StatusNotFound)
	_, task := s.Place(s.Request("category", Categories("hurried")))
	Await(t, s.Clinic, EscalationOf(task))
	eventsAt(well, 4)
	var heard []string
	for _, c := range well.Received("POST") {
		heard = append(heard, Parse(t, c.Body).Texts("entry.request.url")...)
	}
	require.Subset(t, heard, []string{"ServiceRequest", "Task", "Communication"}, "reminders and escalations travel this way too")

	Becomes(t, s.Lab, subscription, "status", "error")
	s.Lab.Do(task, "accept")
	Until(t, "the backlog shows", func() bool { return strings.Contains(s.Lab.Page("/console/deliveries", http.StatusOK), "Failing") })
	require.Contains(t, s.Lab.Page("/console/deliveries", http.StatusOK), "2 waiting")
	require.Len(t, s.Lab.Worklist("flag=delivery-failing"), 1)

	down.Misbehave(nil)
	Becomes(t, s.Lab, subscription, "status", "active")
	require.Equal(t, []string{"1", "2"}, eventsAt(down, 2))
	sent := len(down.Received("POST"))
	for _, delivery := range s.Operator().Get("/admin/deliveries").OK().Docs("deliveries") {
		if delivery.Text("subscription") == subscription.Text("id") {
			s.Operator().Post("/admin/deliveries/"+delivery.Text("id")+"/retry?from=1", nil).Is(http.StatusAccepted)
		}
	}
	require.Equal(t, []string{"1", "2"}, status(Parse(t, down.Await("POST", sent+1)[sent].Body), "event-number"))
}

func TestEventsEndWithAccess(t *testing.T) {
	s := NewScene(t)
	hook, rival := receiver(t, s.Lab), s.Party("rival")
	hook.AnswerWith(http.StatusServiceUnavailable)
	subscription := s.Lab.Create(TopicSubscription(hook.URL, "order", "full-resource"))
	_, offers := s.Offer(s.Request("code", s.ListService(s.Lab, rival)), "open")
	rival.Do(offers[0], "claim")
	request, task := s.Ordered("reject")
	s.Clinic.Put(request.With("priority", "stat")).OK()
	require.Equal(t, []string{"5"}, status(s.Lab.Get(subscription.Ref()+"/$status").OK(), "events-since-subscription-start"))

	hook.Misbehave(nil)
	require.Equal(t, strings.Fields("1 2 3 4 5"), eventsAt(hook, 5))
	calls := hook.Received("POST")
	require.Equal(t, Refs([]Doc{request, task, task}), Refs(Parse(t, calls[len(calls)-1].Body).Resources()[1:]), "the offer went to another while its events waited")
}

func TestAFilterForAllTypesOfATopicAppliesToThoseThatHaveItsParameter(t *testing.T) {
	s := NewScene(t)
	receiver := Listen(t, nil)
	Shared().Register(s.Clinic, receiver.URL, nil)
	subscribe := func(filter string) *Response {
		return s.Clinic.Post("Subscription", Doc{
			"resourceType": "Subscription", "status": "requested", "reason": "One patient", "criteria": "urn:orderloop:topic:request",
			"_criteria": Doc{"extension": List{Doc{"url": "http://hl7.org/fhir/uv/subscriptions-backport/StructureDefinition/backport-filter-criteria", "valueString": filter}}},
			"channel":   Doc{"type": "rest-hook", "endpoint": receiver.URL},
		})
	}
	subscribe("patiant=1").Refused(http.StatusUnprocessableEntity, "patiant")
	subscription := subscribe("patient=" + s.Patient.Ref()).Is(http.StatusCreated)
	s.Clinic.Create(RequestOf("SupplyRequest", s.Patient))
	s.Clinic.Create(RequestOf("ServiceRequest", s.Clinic.Create(SyntheticPatient())))
	wanted := s.Clinic.Create(s.Request())
	require.Equal(t, Shared().URL+"/fhir/"+wanted.Ref(), s.Clinic.Op(subscription, "events").OK().Text("entry.resource.parameter.part.valueReference.reference"))
}
