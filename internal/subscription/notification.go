package subscription

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"net/http"
	"strconv"
	"time"

	"github.com/google/uuid"

	"github.com/orderloop/orderloop/internal/fhir"
)

// Kind is why a status is sent.
type Kind string

// The kinds of notification.
const (
	Handshake    Kind = "handshake"
	Heartbeat    Kind = "heartbeat"
	Notification Kind = "event-notification"
	QueryStatus  Kind = "query-status"
	QueryEvent   Kind = "query-event"
)

// Event is one event, with the version that it is about. That is nil if the
// Subscription's owner may no longer read it, and only the number is then given.
type Event struct {
	Number   int64
	At       time.Time
	Resource *fhir.Resource
}

// Notice is all that goes into a notification.
type Notice struct {
	*Subscription
	Base fhir.Base
	Kind Kind
	// Count is how many events there have been.
	Count   int64
	Events  []Event
	Problem string
}

func parameter(name, valueName string, value *fhir.Element) *fhir.Element {
	if value == nil {
		return nil
	}
	return fhir.Object(fhir.Field("name", fhir.Text(name)), fhir.Field(valueName, value))
}

func count(n int64) *fhir.Element { return fhir.Text(strconv.FormatInt(n, 10)) }

func profiled(resource *fhir.Resource, profile string) *fhir.Resource {
	return resource.Set("id", fhir.Text(uuid.NewString())).Set("meta", fhir.Object(fhir.Field("profile", fhir.List(fhir.Text(Guide+profile)))))
}

// Parameters returns the status.
func (n Notice) Parameters() *fhir.Resource {
	status := profiled(fhir.New("Parameters"), "backport-subscription-status-r4").
		Add("parameter", parameter("subscription", "valueReference", fhir.Reference(n.Base.URL("Subscription/"+n.ID))))
	if n.Content != Empty || n.Kind == QueryStatus {
		status.Add("parameter", parameter("topic", "valueCanonical", fhir.Text(n.Topic)))
	}
	status.Add("parameter", parameter("status", "valueCode", fhir.Text(n.Status)), parameter("type", "valueCode", fhir.Text(string(n.Kind))),
		parameter("events-since-subscription-start", "valueString", count(n.Count)))
	for _, e := range n.Events {
		parts := []*fhir.Element{parameter("event-number", "valueString", count(e.Number)), parameter("timestamp", "valueInstant", fhir.Instant(e.At))}
		if e.Resource != nil && n.Content != Empty {
			parts = append(parts, parameter("focus", "valueReference", fhir.Reference(n.Base.URL(e.Resource.Ref().String()))))
		}
		status.Add("parameter", parameter("notification-event", "part", fhir.List(parts...)))
	}
	return status.Add("parameter", parameter("error", "valueCodeableConcept", fhir.TextConcept(n.Problem)))
}

func entry(fullURL string, resource *fhir.Resource, method, url, status string) *fhir.Element {
	return fhir.Object(
		fhir.Field("fullUrl", fhir.Text(fullURL)), fhir.Field("resource", resource.Value()),
		fhir.Field("request", fhir.Object(fhir.Field("method", fhir.Text(method)), fhir.Field("url", fhir.Text(url)))),
		fhir.Field("response", fhir.Object(fhir.Field("status", fhir.Text(status)))),
	)
}

// Bundle returns the notification.
func (n Notice) Bundle(now time.Time) *fhir.Resource {
	status := n.Parameters()
	bundle := profiled(fhir.NewBundle("history"), "backport-subscription-notification-r4").Set("timestamp", fhir.Instant(now)).
		Add("entry", entry("urn:uuid:"+status.ID(), status, http.MethodGet, n.Base.URL("Subscription/"+n.ID+"/$status"), "200"))
	listed := map[string]bool{}
	for _, e := range n.Events {
		if e.Resource == nil || n.Content == Empty {
			continue
		}
		ref, resource := e.Resource.Ref(), e.Resource
		name, method, url, code := ref.Versioned(resource.Version()), http.MethodPut, ref.String(), "200"
		if resource.Version() == 1 {
			method, url, code = http.MethodPost, ref.Type, "201"
		}
		if n.Content == IDOnly {
			name, resource = ref.String(), nil
		}
		if !listed[name] { // Entries with one fullUrl must differ in their versions.
			listed[name] = true
			bundle.Add("entry", entry(n.Base.URL(ref.String()), resource, method, url, code))
		}
	}
	return bundle
}

// Secret writes a signing key as receivers' libraries take it.
func Secret(key []byte) string { return "whsec_" + base64.StdEncoding.EncodeToString(key) }

// Sign adds the headers of the Standard Webhooks specification. The id is the same each time that the same is sent.
func Sign(header http.Header, key []byte, id string, now time.Time, body []byte) {
	timestamp := strconv.FormatInt(now.Unix(), 10)
	mac := hmac.New(sha256.New, key)
	mac.Write([]byte(id + "." + timestamp + "."))
	mac.Write(body)
	header.Set("Webhook-Id", id)
	header.Set("Webhook-Timestamp", timestamp)
	header.Set("Webhook-Signature", "v1,"+base64.StdEncoding.EncodeToString(mac.Sum(nil)))
}
