package api

import (
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/google/uuid"

	"github.com/orderloop/orderloop/internal/audit"
	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/write"
)

func (e *fhirCall) bundle(bundle *fhir.Resource) error {
	kind := bundle.Value().Get("type").String()
	if bundle == nil || bundle.Type() != "Bundle" || (kind != "transaction" && kind != "batch") {
		return fhir.Errorf(fhir.Unreadable, "The base takes a Bundle of type transaction or batch. "+
			"To store another Bundle or resource as it is, POST it to its type.").At("Bundle.type")
	}
	entries := bundle.Get("entry").Items()
	if len(entries) > interaction.MaxEntries {
		return fhir.Errorf(fhir.TooLarge, "The Bundle has %d entries; the limit is %d.", len(entries), interaction.MaxEntries).At("Bundle.entry")
	}
	validate, process := fhir.Validate, e.transaction
	if kind == "batch" {
		validate, process = fhir.ValidateEnvelope, e.batch
	}
	warnings, err := fhir.Verdict(validate(bundle))
	if err != nil {
		return err
	}
	e.warnings = append(e.warnings, warnings...)
	e.warn(e.warnings)
	return process(entries)
}

// warningsFor returns the Bundle's warnings about one entry. The first also gets those about none.
func (e *fhirCall) warningsFor(position int) []fhir.Issue {
	return slices.DeleteFunc(slices.Clone(e.warnings), func(issue fhir.Issue) bool {
		return !strings.HasPrefix(issue.Path, interaction.EntryPath(position)) && (position > 0 || strings.HasPrefix(issue.Path, "Bundle.entry["))
	})
}

func (e *fhirCall) transaction(entries []*fhir.Element) error {
	interactions := make([]interaction.Interaction, len(entries))
	for i, entry := range entries {
		in, err := interaction.FromEntry(entry, e.base)
		if err != nil {
			return interaction.InEntry(i, err)
		}
		in.Lenient = e.prefer.lenient
		interactions[i] = in
	}
	outcome, err := e.Commands.Submit(e.c.Request.Context(), e.command(write.Transaction, interactions...))
	if err != nil {
		if i, ok := interaction.EntryOf(fhir.Refusal(err)); ok && i < len(interactions) {
			*eventOf(e.c) = e.caller.Did(audit.Of(interactions[i]))
		}
		return err
	}
	if outcome.Queued != uuid.Nil {
		return e.queued(outcome.Queued)
	}
	results := slices.Clone(outcome.Results)
	for i := range results {
		results[i].Warnings = append(e.warningsFor(i), results[i].Warnings...)
	}
	return e.send(http.StatusOK, e.responses("transaction-response", results))
}

func (e *fhirCall) responses(bundleType string, results []interaction.Result) *fhir.Resource {
	answer := fhir.NewBundle(bundleType)
	for _, result := range results {
		answer.Add("entry", e.entry(result))
	}
	return answer
}

// maxBatchAnswer bounds what the reads of one batch may return together.
const maxBatchAnswer = 64 << 20

// batch takes the entries in their order, each as a command of its own.
func (e *fhirCall) batch(entries []*fhir.Element) error {
	answer, size := fhir.NewBundle("batch-response"), 0
	var stop *fhir.Error
	for i, entry := range entries {
		if stop != nil {
			answer.Add("entry", refusedEntry(stop))
			continue
		}
		result, err := e.batchEntry(i, entry)
		if err == nil {
			answer.Add("entry", e.entry(result))
			size += len(result.Resource.JSON())
		} else {
			refusal := e.faults().Refusal(interaction.InEntry(i, err))
			in, _ := interaction.FromEntry(entry, e.base)
			e.faults().Audit(e.c.Request.Context(), e.base, e.caller.Did(audit.Of(in)), refusal)
			answer.Add("entry", refusedEntry(refusal))
		}
		switch {
		case fhir.Is(err, fhir.Unavailable) || fhir.Is(err, fhir.Undecided) || e.c.Request.Context().Err() != nil:
			stop = fhir.Errorf(fhir.Unavailable, "Not tried, because %s was not answered in time.", interaction.EntryPath(i))
		case size > maxBatchAnswer:
			stop = fhir.Errorf(fhir.TooLarge, "Not tried, because the answer has passed %d MiB.", maxBatchAnswer>>20)
		}
	}
	return e.send(http.StatusOK, answer)
}

func (e *fhirCall) batchEntry(position int, entry *fhir.Element) (result interaction.Result, err error) {
	warnings := e.warningsFor(position)
	if resource := fhir.AsResource(entry.Get("resource")); resource != nil && !strings.HasSuffix(entry.First("request.url").String(), "$"+interaction.OpValidate) {
		own, err := fhir.Check(resource)
		if err != nil {
			return result, err
		}
		warnings = append(warnings, own...)
	}
	in, err := interaction.FromEntry(entry, e.base)
	if in.Lenient = e.prefer.lenient; err != nil {
		return result, err
	}
	if !in.Writes() {
		return e.read(in)
	}
	cmd := e.command(write.BatchEntry, in)
	if cmd.Queued = false; cmd.IdempotencyKey != "" {
		cmd.IdempotencyKey += "\n" + strconv.Itoa(position) // No header can hold a line break, so this is no other request's key.
	}
	outcome, err := e.Commands.Submit(e.c.Request.Context(), cmd)
	if err != nil {
		return result, err
	}
	result = outcome.Results[0]
	result.Warnings = append(warnings, result.Warnings...)
	return result, nil
}

func (e *fhirCall) entry(result interaction.Result) *fhir.Element {
	response := []fhir.Member{fhir.Field("status", fhir.Text(interaction.StatusLine(result.Status))), fhir.Field("location", fhir.Text(result.Location))}
	if result.Version > 0 {
		response = append(response, fhir.Field("etag", fhir.Text(interaction.ETag(result.Version))), fhir.Field("lastModified", fhir.Instant(result.Updated)))
	}
	written := result.Location != ""
	if len(result.Warnings) > 0 || (written && e.prefer.returns == returnOutcome) {
		response = append(response, fhir.Field("outcome", outcomeOf(result).Value()))
	}
	if written && e.prefer.returns != returnRepresentation {
		result.Resource = nil
	}
	// No fullUrl: two entries may answer with the same version, which a Bundle could not then hold.
	return fhir.Object(fhir.Field("resource", result.Resource.Value()), fhir.Field("response", fhir.Object(response...)))
}

func refusedEntry(refusal *fhir.Error) *fhir.Element {
	return fhir.Object(fhir.Field("response", fhir.Object(
		fhir.Field("status", fhir.Text(interaction.StatusLine(interaction.StatusOf(refusal)))),
		fhir.Field("outcome", fhir.Outcome(refusal.Issues...).Value()),
	)))
}
