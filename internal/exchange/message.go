package exchange

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/fhirclient"
	"github.com/orderloop/orderloop/internal/store"
)

func newMessage(db *store.Store, header *fhir.Resource, at time.Time, entries []*fhir.Element) *fhir.Resource {
	id := db.StableID("message", header.ID()).String()
	return fhir.NewBundle("message").Set("id", fhir.Text(id)).
		Set("identifier", fhir.Identifier{System: fhir.SystemURI, Value: "urn:uuid:" + id}.Element()).
		Set("timestamp", fhir.Instant(at)).
		Add("entry", messageEntry("urn:uuid:"+db.StableID("header", header.ID()).String(), header)).
		Add("entry", entries...)
}

// outgoing makes a message to the partner, whose focus is its first entry.
func (c *cycle) outgoing(id string, event fhir.Coding, at time.Time, entries []*fhir.Element) *fhir.Resource {
	header := fhir.New("MessageHeader").Set("id", fhir.Text(id)).Set("eventCoding", event.Element()).
		Add("destination", fhir.Object(fhir.Field("endpoint", fhir.Text(c.client.URL("$process-message"))))).
		Set("source", fhir.Object(fhir.Field("endpoint", fhir.Text(string(c.base))))).
		Add("focus", fhir.Reference(entries[0].Get("fullUrl").String()))
	return newMessage(c.Store, header, at, entries)
}

// entryOf makes the entry for the exported form of a record, under the URL by which the partner knows it.
func (c *cycle) entryOf(record *store.Record, resource *fhir.Resource) *fhir.Element {
	fullURL := cmp.Or(c.originURL(record), c.base.URL(record.Ref.String()))
	_, ref, _ := fhir.SplitLiteral(fullURL)
	return messageEntry(fullURL, resource.Set("id", fhir.Text(ref.ID)))
}

func messageEntry(fullURL string, resource *fhir.Resource) *fhir.Element {
	return fhir.Object(fhir.Field("fullUrl", fhir.Text(fullURL)), fhir.Field("resource", resource.Element))
}

// refusalIn returns the failure that a response message reports, or nil.
func refusalIn(bundle *fhir.Resource) *fhirclient.Failure {
	code := bundle.First("entry.resource.response.code").String()
	if code != "fatal-error" && code != "transient-error" {
		return nil
	}
	f := &fhirclient.Failure{Summary: "the partner answered a message with " + code, Permanent: code == "fatal-error"}
	for _, resource := range bundle.Resources() {
		if resource.Type() == "OperationOutcome" {
			f.Detail = fhirclient.Issue(resource)
		}
	}
	return f
}

// checkReceipt refuses an answer to a message that is neither a bare acknowledgement nor a response to that very message.
func checkReceipt(answer fhirclient.Remote, message *fhir.Resource) error {
	if answer.Acknowledges() {
		return nil
	}
	sent := []string{message.First("entry.resource.id").String(), message.ID(), ""} // Some answer with the Bundle's id, or with none.
	answered := strings.TrimPrefix(answer.First("entry.resource.response.identifier").String(), uuidPrefix)
	kind := answer.Get("type").String()
	if answer.Type() != "Bundle" || kind == "searchset" || (kind == "message" && !slices.Contains(sent, answered)) {
		return &fhirclient.Failure{Summary: "the partner's answer to a message is not a response to it"}
	}
	return nil
}
