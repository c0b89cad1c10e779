package apitest

import "fmt"

const (
	PatientURL = "urn:uuid:00000000-0000-4000-8000-000000000001"
	RequestURL = "urn:uuid:00000000-0000-4000-8000-000000000002"
)

// MessageOf makes a message that was written at a minute past noon, for a receiver, with a patient and then the given resources.
func MessageOf(event string, minute int, to *Party, resources ...Doc) Doc {
	header := Doc{
		"resourceType": "MessageHeader", "id": Unique("m"), "eventCoding": Doc{"system": "http://hl7.org/fhir/uv/cow/CodeSystem/message-header-event", "code": event},
		"source": Doc{"endpoint": "https://ehr.invalid/fhir"}, "destination": List{Doc{"endpoint": "urn:test", "receiver": Ref(to.Org())}},
	}
	entries := List{Doc{"fullUrl": "urn:uuid:00000000-0000-4000-8000-000000000000", "resource": header},
		Doc{"fullUrl": PatientURL, "resource": SyntheticPatient().With("identifier", List{Identifier("mrn")})}}
	for i, resource := range resources {
		entries = append(entries, Doc{"fullUrl": EntryURL(i + 2), "resource": resource})
	}
	return Bundle("message", entries...).With("timestamp", "2026-01-01T12:0"+Itoa(minute)+":00Z")
}

func EntryURL(position int) string {
	return fmt.Sprintf("urn:uuid:00000000-0000-4000-8000-%012d", position)
}

const Backport = "http://hl7.org/fhir/uv/subscriptions-backport/StructureDefinition/backport-"

func SubscriptionTo(endpoint, criteria string) Doc {
	return Doc{"resourceType": "Subscription", "status": "requested", "reason": "A test", "criteria": criteria,
		"channel": Doc{"type": "rest-hook", "endpoint": endpoint, "payload": "application/fhir+json"}}
}

func TopicSubscription(endpoint, topic, content string, headers ...string) Doc {
	s := SubscriptionTo(endpoint, "urn:orderloop:topic:"+topic)
	channel := s["channel"].(Doc).With("_payload", Doc{"extension": List{Doc{"url": Backport + "payload-content", "valueCode": content}}})
	if headers != nil {
		channel["header"] = headers
	}
	return s.With("channel", channel)
}
