package console

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/presenter"
	"github.com/orderloop/orderloop/internal/result"
)

// noResult is asked only once a form has come with neither words nor a file, which most often means that the file was forgotten.
var noResult = input{"no-result", "There is no result to send", tickInput, false}

// sendResult is $complete or $progress. The result of a ServiceRequest is a DiagnosticReport, with the words as its conclusion and
// the files as its presentedForm. For other work the words are a plain output, and each file is a DocumentReference.
func (v *visit) sendResult(d *actionData) ([]interaction.Interaction, error) {
	task := d.TaskNamed(d.On.Ref)
	switch {
	case d.Action == order.Complete && v.blank(outcome, attach, critical) && d.wantsReport() && len(d.AllResults()) == 0:
		if d.Inputs = append(slices.Clip(d.Inputs), noResult); v.blank(noResult) {
			return nil, fhir.Errorf(fhir.Invalid, "Write the result or attach it, or else tick “%s”. Nothing was done.", noResult.Label)
		}
		return []interaction.Interaction{v.operation(d, noResult.Name)}, nil
	case d.Action == order.Complete:
	case !task.Open && v.blank(outcome, attach, critical):
		return nil, errWordsOrFile()
	case v.blank(d.Inputs...):
		return nil, fhir.Errorf(fhir.Invalid, "Fill in at least one field. Nothing was done.")
	}
	entries, attachments, err := v.attachments(attach.Name)
	if err != nil {
		return nil, err
	}
	status := "final"
	if d.Action == order.Progress && task.Open {
		status = "preliminary"
	}
	if d.wantsReport() && !v.blank(outcome, attach) {
		report := v.diagnosticReport(d).Set("status", fhir.Text(status)).Add("presentedForm", attachments...)
		call := v.operation(d, outcome.Name)
		call.Resource.Add("parameter", parameter("output", "resource", report.Value()))
		return append(entries, call), nil
	}
	call := v.operation(d)
	for _, attachment := range attachments {
		document := v.documentFor(d, attachment).Set("docStatus", fhir.Text(status))
		call.Resource.Add("parameter", parameter("output", "resource", document.Value()))
	}
	return append(entries, call), nil
}

// wantsReport reports whether the form's Task is for a test or a referral.
func (d *actionData) wantsReport() bool {
	requests := d.Requests()
	return len(requests) > 0 && requests[0].Type() == "ServiceRequest" && d.On.Kind == order.Coordination
}

func (v *visit) diagnosticReport(d *actionData) *fhir.Resource {
	report, requests := fhir.New("DiagnosticReport"), d.Requests()
	report.Set("code", cmp.Or(requests[0].Get("code").Clone(), fhir.TextConcept(d.Service))).
		Set("subject", v.presenter.Subject(d.Order, report)).
		Set("issued", fhir.Instant(v.presenter.Now)).
		Add("performer", v.actor().Party.Reference()).
		Set("conclusion", fhir.Text(v.field(outcome.Name)))
	for _, request := range requests {
		report.AddOrigin(request.Ref())
	}
	return report
}

// correctResult writes a new version of a report or a document. The rules then ask the placer to review it.
func (v *visit) correctResult(d *actionData) ([]interaction.Interaction, error) {
	entries, attachments, err := v.attachments(attach.Name)
	if err != nil {
		return nil, err
	}
	stored := v.presenter.Copy(d.On)
	next := stored.Clone()
	if next.Type() == "DiagnosticReport" {
		err = v.correctReport(next, attachments)
	} else {
		correctDocumentFiles(next, attachments)
	}
	mark, unmarked := v.criticalMark(d)
	if err == nil && next.Equal(stored.Element) && (v.blank(critical) || !unmarked) {
		err = fhir.Errorf(fhir.Invalid, "Nothing has been changed. Change the words, or attach the corrected file. Nothing was done.")
	}
	if err != nil {
		return nil, err
	}
	markCorrected(next, v.presenter.Now)
	next.SetStatusReason(fhir.TextConcept(v.field(why.Name)))
	if entries = append(entries, v.writeBack(next)); unmarked && !v.blank(critical) {
		entries = append(entries, mark)
	}
	return entries, nil
}

func (v *visit) correctReport(report *fhir.Resource, attachments []*fhir.Element) error {
	if words := v.field(outcome.Name); words != strings.TrimSpace(strings.ReplaceAll(report.Get("conclusion").String(), "\r\n", "\n")) {
		report.Set("conclusion", fhir.Text(words))
	}
	if len(attachments) > 0 && v.field("keep") == "" {
		report.Set("presentedForm", nil)
	}
	if report.Add("presentedForm", attachments...); !slices.ContainsFunc([]string{"conclusion", "presentedForm", "result"}, report.Has) {
		return fhir.Errorf(fhir.Invalid, "The report would be empty. If it should never have been sent, withdraw it. Nothing was done.")
	}
	return nil
}

func correctDocumentFiles(document *fhir.Resource, attachments []*fhir.Element) {
	if len(attachments) == 0 {
		return
	}
	if document.Get("description").Equal(document.First("content.attachment.title")) {
		document.Set("description", attachments[0].Get("title").Clone())
	}
	document.Set("content", nil)
	for _, attachment := range attachments {
		document.Add("content", fhir.Object(fhir.Field("attachment", attachment)))
	}
}

// markCorrected says so in the status of a result that was final. Its narrative would still say what was wrong.
func markCorrected(r *fhir.Resource, now time.Time) {
	final := result.StateOf(r).IsFinal()
	if r.Set("text", nil); r.Type() == "DiagnosticReport" {
		if r.Set("issued", fhir.Instant(now)); final {
			r.Set("status", fhir.Text("corrected"))
		}
	} else if final {
		r.Set("docStatus", fhir.Text("amended"))
	}
}

// criticalMark returns the call that marks the form's result as critical, and whether it still lacks the mark.
func (v *visit) criticalMark(d *actionData) (interaction.Interaction, bool) {
	is := func(a presenter.Attached) bool { return a.Ref == d.On.Ref }
	task := d.Task
	for _, t := range d.Tasks {
		if slices.ContainsFunc(t.Outputs, is) {
			task = t.Ref
		}
	}
	marked := slices.ContainsFunc(d.AllResults(), func(a presenter.Attached) bool { return is(a) && a.Critical })
	return operationOn(task, order.Progress,
		parameter("output", "valueReference", fhir.Reference(d.On.Ref)), parameter("critical", "valueBoolean", fhir.Boolean(true))), !marked
}

func (v *visit) withdrawResult(d *actionData) ([]interaction.Interaction, error) {
	next := v.presenter.Copy(d.On).Set("status", fhir.Text("entered-in-error"))
	next.SetStatusReason(fhir.TextConcept(v.field(why.Name)))
	return []interaction.Interaction{v.writeBack(next)}, nil
}
