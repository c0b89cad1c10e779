package interaction

import (
	"slices"
	"sync"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
)

// The names of the operations that are not actions on an order.
const (
	OpActions     = "actions"
	OpOrderStatus = "order-status"
	OpDeadlines   = "deadlines"
	OpResults     = "results"
	OpUnmatched   = "unmatched"
	OpMatchOrder  = "match-order"
	OpDismiss     = "dismiss"
	OpValidate    = "validate"
	OpMessage     = "process-message"
	OpStatus      = "status"
	OpEvents      = "events"
	// OpCommandStatus is the status URL of a command that was sent with Prefer: respond-async.
	OpCommandStatus = "command-status"
)

func one(name, doc string, types ...string) Parameter  { return Parameter{name, types, false, doc} }
func many(name, doc string, types ...string) Parameter { return Parameter{name, types, true, doc} }

var (
	reason         = one("reason", "Why. It goes into Provenance and, if the status changes, into statusReason.", "string", "CodeableConcept")
	note           = many("note", "A note to add.", "string", "Annotation")
	businessStatus = one("businessStatus", "The fulfiller's own word for how far the work has come.", "string", "CodeableConcept")
	output         = many("output", "A result to attach: a reference, a resource to create, or a plain value.",
		"Reference", "Resource", "string", "Attachment", "CodeableConcept", "Quantity", "Money", "Period")
	critical = one("critical", "If true, the outputs given with it, or else the Task's result, must be seen at once.", "boolean")
	triage   = one("triage", "The fulfiller's own priority: routine, urgent, asap or stat. It can only bring a deadline forward.", "code")
	seen     = one("seen", "The version of the results that was looked at, from $results. If they have changed since, the answer is 412.", "string", "integer")
	input    = many("input", "Information to attach: a reference, a resource to create, or a plain value.",
		"Reference", "Resource", "string", "Attachment", "CodeableConcept")
)

type actionDoc struct {
	doc  string
	more []Parameter
}

var taskActions = map[order.Action]actionDoc{
	order.Submit:        {"Sends a draft Task to its owner.", nil},
	order.Receive:       {"Acknowledges the Task without yet accepting it.", nil},
	order.Accept:        {"Takes on the work, makes a bid, or grants a cancellation, suspension or revocation request.", []Parameter{triage}},
	order.Reject:        {"Declines the work, or refuses a request.", nil},
	order.Start:         {"Says that the work has begun.", nil},
	order.Hold:          {"Pauses work that has begun.", nil},
	order.Resume:        {"Takes paused work up again.", nil},
	order.Complete:      {"Says that the work is done.", []Parameter{critical}},
	order.Fail:          {"Says that accepted work cannot be done.", nil},
	order.Cancel:        {"Cancels work that has not begun, or withdraws a request.", nil},
	order.RequestCancel: {"Cancels work that has not begun. Otherwise answers 201 with a Cancellation Request Task.", nil},
	order.Progress:      {"Reports without a change of status. After the end it takes late or corrected outputs.", []Parameter{critical, triage}},
	order.Amend: {"Changes what the placer says about an open Task.",
		[]Parameter{input, one("priority", "The new priority.", "code"), one("description", "The new description.", "string")}},
	order.RequestInformation: {"Asks the placer a question, given as note or reason.", nil},
	order.ProvideInformation: {"Answers the fulfiller's question.", []Parameter{input}},
	order.ProposeAlternative: {"Declines the Task with another Request, of intent proposal, as output.", nil},
	order.AcceptAlternative:  {"Replaces the order with the one proposed, which output names if there are several. Answers with the new Task.", nil},
	order.Claim: {"Takes on a Task that has no owner. On the type, the code alone finds the Task.",
		[]Parameter{one("code", "The code on the patient's requisition.", "string")}},
	order.Select: {"Gives the work to this bid, and cancels the others.", nil},
	order.Reassign: {"Takes the work from this Task and offers it to the next fulfiller.",
		[]Parameter{one("performer", "Who is next. The default is the next of the order's candidates.", "Reference")}},
	order.EnterInError: {"Says that the Task should never have existed.", nil},
	order.Acknowledge:  {"Completes a review or an escalation, or stops waiting for a final result or another fulfiller. All but a review need a reason.", nil},
	order.Extend: {"Moves the deadline of the stage that the Task is in, and closes its escalations. It needs a reason.", []Parameter{
		one("until", "The new deadline. A date lasts to its end.", "dateTime", "date", "instant", "string"),
		one("by", "Or how much longer, such as 4h, 7d or 5bd: from the deadline, or from now if that has passed.", "string"),
	}},
}

var requestActions = map[order.Action]string{
	order.Activate:     "Makes a draft Request active.",
	order.Suspend:      "Puts the Request on hold, and asks those at work to pause.",
	order.Resume:       "Makes a suspended Request active again.",
	order.Revoke:       "Withdraws the Request, cancels work that has not begun, and asks for the rest to be cancelled.",
	order.Complete:     "Closes the loop.",
	order.EnterInError: "Says that the Request should never have existed, and stops its work as $revoke does.",
}

// Operations lists every operation.
var Operations = sync.OnceValue(func() []*Operation {
	instance, system, requests := []Level{OnInstance}, []Level{OnSystem}, fhir.RequestTypeNames()
	withTask := append([]string{"Task"}, requests...)
	all := []*Operation{{
		ID: "fulfill", Name: string(order.Fulfill), Levels: system, Writes: true, Bare: "request", Returns: "Bundle",
		Doc: "Places an order. Answers 201 with the Request and its Tasks, or 200 with the first answer if it is a repeat.",
		In: []Parameter{
			one("request", "The Request to create, or a reference to one.", "Resource", "Reference"),
			many("performer", "Whom to ask. The default is the Request's own performers.", "Reference"),
			one("mode", "How to choose among them: assign, ranked, claim, bid, open or broker.", "code"),
			one("task", "The caller's own Task, in place of performer and mode. It may also be the whole body.", "Resource"),
		},
	}}
	for _, action := range order.TaskActions() {
		operation := &Operation{
			ID: "Task-" + string(action), Name: string(action), Levels: instance, Types: []string{"Task"}, Writes: true, Returns: "Task",
			Doc: taskActions[action].doc, In: slices.Concat([]Parameter{reason, businessStatus, note, output}, taskActions[action].more),
		}
		if action == order.Claim {
			operation.Levels = []Level{OnInstance, OnType}
		}
		if action == order.Extend { // It makes no version of the Task, which could hold the others.
			operation.In = append([]Parameter{reason}, taskActions[action].more...)
		}
		all = append(all, operation)
	}
	for _, action := range order.RequestActions() {
		if action != order.Amend { // A Request is amended by PUT or PATCH.
			types := requests
			if !slices.Contains(order.TaskActions(), action) { // For a guideline activity.
				types = withTask
			}
			in := []Parameter{reason, note}
			if action == order.Complete {
				in = append(in, seen)
			}
			all = append(all, &Operation{
				ID: "Request-" + string(action), Name: string(action), Levels: instance, Types: types, Writes: true, Returns: "Resource",
				Doc: requestActions[action], In: in,
			})
		}
	}
	return append(slices.Concat(all, activityOperations(withTask), worklistOperations()), &Operation{
		ID: "revoke", Name: string(order.Revoke), Levels: system, Writes: true, Returns: "Bundle",
		Doc: "Revokes, together, all of the caller's open Requests that share a requisition or group identifier.",
		In:  []Parameter{one("group", "The shared identifier; in a URL, system|value.", "Identifier", "string"), reason, note},
	}, &Operation{
		ID: OpActions, Name: OpActions, Levels: instance, Types: slices.Concat(withTask, fhir.EventTypes()), Returns: "Parameters",
		Doc: "Lists what the caller may do now, each as a parameter named action.",
	}, &Operation{
		ID: OpDeadlines, Name: OpDeadlines, Levels: instance, Types: slices.Concat(withTask, fhir.ResultTypes), Returns: "Parameters",
		Doc: "Lists the clocks of a Task or an order: each one's stage, who is waited for, its deadline, and the steps to come.",
	}, &Operation{
		ID: OpOrderStatus, Name: OpOrderStatus, Levels: system, Returns: "Task",
		Doc: "Returns the Coordination Task that tells the caller how an order stands.",
		In: []Parameter{
			one("identifier", "A business identifier of the Request or of a Task; in a URL, system|value.", "Identifier", "string"),
			one("request", "The Request; in a URL, Type/id.", "Reference", "string"),
		},
	}, &Operation{
		ID: OpResults, Name: OpResults, Levels: instance, Types: withTask, Returns: "Bundle",
		Doc: "Returns the outputs of the Request's Tasks, and the results that lead back to it through basedOn and replaces.",
	}, &Operation{
		ID: OpUnmatched, Name: OpUnmatched, Levels: system, Returns: "Parameters",
		Doc: "Lists, 100 at a time, the caller's Requests that name a performer and were not ordered, and its results whose order was not found.",
		In:  []Parameter{one("offset", "How many entries to pass over.", "string", "integer")},
	}, &Operation{
		ID: OpMatchOrder, Name: OpMatchOrder, Levels: instance, Types: fhir.ResultTypes, Writes: true, Returns: "Resource",
		Doc: "Gives a result to an order that the caller was asked to fulfil, if it is about that order's patient.",
		In:  []Parameter{one("order", "The order's Request, or the caller's Task. Without it, the order that the result names is looked for again.", "Reference")},
	}, &Operation{
		ID: OpDismiss, Name: OpDismiss, Levels: instance, Types: slices.Concat(requests, fhir.ResultTypes), Writes: true, Returns: "Resource",
		Doc: "Takes a Request or a result off the Unmatched list. It needs a reason.", In: []Parameter{reason},
	}, &Operation{
		ID: OpValidate, Name: OpValidate, Levels: []Level{OnSystem, OnType, OnInstance}, Bare: "resource", Returns: "OperationOutcome",
		Doc: "Checks a resource against R4 as a write would, and stores nothing. Answers 200 whether or not it is valid.",
		In: []Parameter{
			one("resource", "The resource to check.", "Resource"),
			one("mode", "Accepted for compatibility; the check is the same in every mode.", "code"),
			one("profile", "Profiles are not checked, and a warning says so.", "uri", "canonical"),
		},
	}, &Operation{
		ID: OpMessage, Name: OpMessage, Levels: system, Writes: true, Bare: "content", Returns: "Bundle",
		Doc: "Takes a message that places or updates orders, and answers with a response message that holds their Tasks.",
		In: []Parameter{
			one("content", "The message.", "Resource"), one("async", "If true, the answer has no body and the response is sent later.", "boolean", "string"),
			one("response-url", "Where to send it. The default is $process-message at the message's source.", "url", "string"),
		},
	}, &Operation{
		ID: "Subscription-status", Name: OpStatus, Levels: []Level{OnType, OnInstance}, Types: []string{"Subscription"}, Returns: "Bundle",
		Doc: "Returns how Subscriptions stand, as in the Subscriptions R5 Backport guide.",
		In:  []Parameter{many("id", "Only these.", "id"), many("status", "Only those in these statuses.", "code")},
	}, &Operation{
		ID: "Subscription-events", Name: OpEvents, Levels: instance, Types: []string{"Subscription"}, Returns: "Bundle",
		Doc: "Returns up to 100 of a Subscription's events: the latest, unless eventsSinceNumber is given.",
		In: []Parameter{
			one("eventsSinceNumber", "The first.", "string"), one("eventsUntilNumber", "The last.", "string"),
			one("content", "empty, id-only or full-resource.", "code"),
		},
	}, &Operation{
		ID: OpCommandStatus, Name: OpCommandStatus, Levels: system, Returns: "Bundle",
		Doc: "Answers 202 while a command sent with Prefer: respond-async is queued, and then 200 with its answer in a batch-response.",
		In:  []Parameter{one("id", "The command's id, from Content-Location.", "string")},
	})
})
