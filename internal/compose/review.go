package compose

import (
	"strings"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
)

// maxReviewInputs bounds the results that a review names. $results has them all.
const maxReviewInputs = 50

// Review makes the first version of a review about a Task, or the next if one is stored.
func Review(e order.ReviewWanted, stored, about *fhir.Resource, now time.Time) *fhir.Resource {
	task := stored.Clone()
	if stored == nil {
		task = newTask(e.Task, now).Set("code", order.Review.Code().Concept("Review a result")).Set("focus", about.Ref().Element()).
			Set("requester", order.Server.Reference()).Set("owner", e.Task.Placer.Reference()).Set("priority", about.Get("priority").Clone())
		task.Set("for", task.Borrow(about, about.Get("for")))
	}
	if e.Task.IsCritical() {
		task.Set("priority", fhir.Text("stat"))
	}

	var texts []string
	for _, reason := range e.Task.Reasons {
		texts = append(texts, strings.ToUpper(reason.Text()[:1])+reason.Text()[1:]+".")
	}
	words := fhir.Text(strings.Join(texts, " "))
	why := Reason(e.Task.Reasons[0], nil).With("text", words)
	task.Set("status", fhir.Text(string(e.Task.Status))).Set("reasonCode", why).Set("statusReason", why.Clone()).Set("description", words.Clone())

	var inputs []*fhir.Element
	for _, name := range e.Results[:min(len(e.Results), maxReviewInputs)] {
		if _, _, restful := fhir.SplitLiteral(name); restful {
			inputs = append(inputs, fhir.Object(fhir.Field("type", fhir.TextConcept("result")), fhir.Field("valueReference", fhir.Reference(name))))
		}
	}
	all := task.AddNew("input", inputs...).All("input")
	return task.Set("input", fhir.List(all[max(0, len(all)-maxReviewInputs):]...))
}
