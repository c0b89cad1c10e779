package compose_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/orderloop/orderloop/internal/compose"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
)

var noon = time.Date(2027, 1, 4, 12, 0, 0, 0, time.UTC)

func task(t *testing.T, members string) *fhir.Resource {
	t.Helper()
	resource, err := fhir.ParseJSON([]byte(`{"resourceType":"Task",` + members + `}`))
	require.NoError(t, err)
	return resource
}

func TestOnlyTheChangeThatTheCallerAskedForTakesWhatItSent(t *testing.T) {
	stored, sent := task(t, `"status":"accepted"`), compose.Sent{Notes: []*fhir.Element{fhir.TextConcept("Fasting")}}
	start := order.TaskChanged{
		Cause:  order.Cause{Action: order.Start, Principal: true},
		Before: order.Task{Kind: order.Coordination, Status: order.Accepted}, After: order.Task{Kind: order.Coordination, Status: order.InProgress},
	}
	require.JSONEq(t, `{"resourceType":"Task","status":"in-progress","executionPeriod":{"start":"2027-01-04T12:00:00.000Z"},"note":[{"text":"Fasting"}]}`,
		string(compose.NextTask(stored, start, sent, nil, noon).JSON()))
	start.Principal, start.Reason = false, order.ReasonImplied
	require.JSONEq(t, `{"resourceType":"Task","status":"in-progress"}`, string(compose.NextTask(stored, start, sent, nil, noon).JSON()))
	require.Equal(t, "accepted", stored.Status())
}

func TestASuccessorHasWhatThePlacerAskedAndNothingThatTheFulfillerSaid(t *testing.T) {
	last := task(t, `"status":"rejected","priority":"stat","statusReason":{"text":"Full"},"note":[{"text":"Sorry"}],
		"input":[{"valueString":"placer's"},{"valueString":"fulfiller's"}]`)
	raised := order.TaskRaised{Task: order.Task{Status: order.Requested, Placer: "clinic"}, Owner: order.PartyID("other").Reference()}
	next := compose.SuccessorTask(raised, nil, last, func(input *fhir.Element) bool { return input.Get("valueString").String() == "fulfiller's" }, noon)
	require.JSONEq(t, `{"resourceType":"Task","status":"requested","intent":"order","priority":"stat","authoredOn":"2027-01-04T12:00:00.000Z",
		"requester":{"reference":"Organization/clinic"},"owner":{"reference":"Organization/other"},"input":[{"valueString":"placer's"}]}`, string(next.JSON()))
}
