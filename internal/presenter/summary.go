package presenter

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/result"
	"github.com/orderloop/orderloop/internal/store"
)

// Attached is an input, an output, a result or a piece of supporting information.
type Attached struct {
	Label string `json:"label"`
	Text  string `json:"text"`
	// Ref is set if it is a resource that the viewer reads.
	Ref    string `json:"reference,omitempty"`
	Status string `json:"status,omitempty"`
	Facts  []Fact `json:"facts,omitempty"`
	Files  []File `json:"files,omitempty"`
	// The next four are about a result. Void is set if it has been withdrawn or cancelled, and Replaced holds the files that it had before.
	Rows     []ResultRow `json:"rows,omitempty"`
	Critical bool        `json:"critical,omitempty"`
	Void     bool        `json:"void,omitempty"`
	Replaced []File      `json:"replaced_files,omitempty"`
	// Alert is set on an allergy or a flag that still holds.
	Alert bool `json:"alert,omitempty"`

	// kind is its type of resource, if it is one.
	kind string
	// holder is the stored resource that a result is, or that contains it under link.
	holder *store.Record
	link   string
}

// referred describes what a Reference in a stored resource names.
func (p *Presenter) referred(in *store.Record, reference *fhir.Element) Attached {
	target := p.target(in, reference)
	switch binary := binaryIn(in, reference); {
	case binary != nil:
		return Attached{Label: KindName("Binary"), Files: binary, kind: "Binary"}
	case target == nil:
		kind := in.Resource.TargetType(reference)
		text := cmp.Or(reference.Get("display").String(), reference.First("identifier.value").String(), "Not available here")
		return Attached{Label: cmp.Or(KindName(kind), "Information"), Text: text, Alert: isAlert(fhir.New(cmp.Or(kind, "Basic")))}
	case !target.Ref.IsZero():
		return p.summary(target)
	}
	a := p.describe(in, target)
	if a.holder != nil {
		a.holder, a.link = in, reference.Get("reference").String()
	}
	return a
}

// summary says what a stored result, proposal or any other resource is, and what it found.
func (p *Presenter) summary(record *store.Record) Attached { return p.describe(record, record) }

// describe is summary for a resource that the holder is or contains.
func (p *Presenter) describe(holder, record *store.Record) Attached {
	r := record.Resource
	a := Attached{Label: KindName(r.Type()), Text: p.name(holder, record), Status: statusOf(r), Alert: isAlert(r), kind: r.Type()}
	if !record.Ref.IsZero() {
		a.Ref = record.Ref.String()
	}
	if medication := r.Choice("medication"); medication != nil {
		a.Text = p.say(holder, medication)
	}
	if request, ok := fhir.AsRequest(r); ok {
		if a.Text = p.service(record, nil); request.Intent() == "proposal" {
			a.Label = "Proposed alternative"
		}
	}
	if result.CanBePart(r.Type()) {
		a.holder = record
	}
	if a.Files = filesOf(holder, r); len(a.Files) == 1 && a.Files[0].Name == a.Text {
		a.Text = ""
	}
	a.Facts = filled(append([]Fact{
		{"Conclusion", r.Get("conclusion").String()}, {"Finding", fhir.Plain(r.Get("conclusionCode"))},
		{"Amount", fhir.Plain(cmp.Or(r.Get("quantity"), r.First("suppliedItem.quantity")))}, {"Condition", fhir.Plain(r.Get("condition"))},
		{"Why", fhir.Words(r.StatusReason())}, {"When", p.date(r.Get("start").String())},
	}, p.clinicalFacts(r)...)...)
	return a
}

// filled leaves out the facts that say nothing.
func filled(facts ...Fact) []Fact {
	return slices.DeleteFunc(facts, func(f Fact) bool { return f.Text == "" })
}

// statusOf returns the status that matters most to a reader: that an allergy was refuted comes before that it is active.
func statusOf(r *fhir.Resource) string {
	code := func(name string) string { return r.First(name + ".coding.code").String() }
	if verified := code("verificationStatus"); verified != "" && verified != "confirmed" {
		if verified == "refuted" || verified == "entered-in-error" || cmp.Or(code("clinicalStatus"), "active") == "active" {
			return verified
		}
	}
	if r.Type() == "DocumentReference" && r.Status() == "current" {
		return r.Get("docStatus").String()
	}
	return cmp.Or(r.Status(), code("clinicalStatus"))
}

// noKnownAllergy lists SNOMED CT's codes for no known allergy: at all, to drugs, to food and to the environment.
var noKnownAllergy = []string{"716186003", "409137002", "429625007", "428607008"}

func isAlert(r *fhir.Resource) bool {
	return (r.Type() == "AllergyIntolerance" || r.Type() == "Flag") &&
		!slices.Contains([]string{"refuted", "entered-in-error", "inactive", "resolved"}, statusOf(r)) &&
		!slices.ContainsFunc(fhir.Codings(r.Get("code")), func(c fhir.Coding) bool { return slices.Contains(noKnownAllergy, c.Code) })
}

// clinicalFacts says what background about a patient holds beside its name.
func (p *Presenter) clinicalFacts(r *fhir.Resource) []Fact {
	all := func(path string) string { return fhir.Plain(fhir.List(r.All(path)...)) }
	switch r.Type() {
	case "AllergyIntolerance":
		return []Fact{
			{"Reaction", all("reaction.manifestation")}, {"Severity", Spaced(all("reaction.severity"))},
			{"Risk", Spaced(all("criticality"))}, {"Note", all("note")},
		}
	case "Condition":
		return []Fact{{"Severity", all("severity")}, {"Since", p.date(fhir.Plain(r.Choice("onset")))}, {"Note", all("note")}}
	case "MedicationStatement", "MedicationRequest":
		return []Fact{{"Dose", all("dosage.text") + all("dosageInstruction.text")}, {"Note", all("note")}}
	case "Observation", "DiagnosticReport":
		return []Fact{{"Date", p.date(fhir.Plain(r.Choice("effective")))}}
	case "Procedure":
		return []Fact{{"Date", p.date(fhir.Plain(r.Choice("performed")))}, {"Outcome", all("outcome")}}
	case "FamilyMemberHistory":
		return []Fact{{"Relative", all("relationship")}, {"Had", all("condition.code")}}
	case "Coverage":
		return []Fact{{"Insurer", all("payor.display")}, {"Member no.", all("subscriberId")}}
	case "QuestionnaireResponse":
		const most = 100
		answers := p.answers(r.All("item"))
		return answers[:min(len(answers), most)]
	default:
		return nil
	}
}

// answers lists the questions of a form with their answers.
func (p *Presenter) answers(items []*fhir.Element) (facts []Fact) {
	for _, item := range items {
		var given []string
		for _, answer := range item.All("answer") {
			text := p.date(fhir.Plain(answer.Choice("value")))
			if answer.Get("valueBoolean") != nil {
				text = map[string]string{"true": "Yes", "false": "No"}[text]
			}
			given = append(given, text)
		}
		facts = append(facts, filled(Fact{cmp.Or(item.Get("text"), item.Get("linkId")).String(), strings.Join(given, ", ")})...)
		facts = append(facts, p.answers(append(item.All("item"), item.All("answer.item")...))...)
	}
	return facts
}

// Resource describes any resource that the viewer reads, with every value that it holds.
func (p *Presenter) Resource(ctx context.Context, ref fhir.Ref) (Attached, []fhir.Leaf, error) {
	record, err := p.Store.Read(ctx, p.Actor.Party, ref)
	if err != nil {
		return Attached{}, nil, err
	}
	interaction.Redact(p.Scopes, record.Resource)
	p.read[ref] = record
	if _, err = p.loadNamed(ctx, []fhir.Ref{ref}, inElements("medicationReference", "practitioner")); err != nil {
		return Attached{}, nil, err
	}
	summary := p.summary(record)
	_, err = p.tabulate(ctx, []*Attached{&summary})
	leaves := slices.DeleteFunc(
		record.Resource.Leaves("resourceType", "text"),
		func(leaf fhir.Leaf) bool { return isFileData(leaf, summary) },
	)
	for i := range leaves {
		leaves[i].Value = shorten(leaves[i].Value, 5000)
	}
	return summary, leaves, err
}

// isFileData reports whether a value is the content of a file, which is opened and not listed.
func isFileData(leaf fhir.Leaf, of Attached) bool {
	return strings.HasSuffix("."+leaf.Path, ".data") && slices.ContainsFunc(of.Files, func(f File) bool { return f.content == leaf.Value })
}
