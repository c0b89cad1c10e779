package presenter

import (
	"cmp"
	"fmt"
	"regexp"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/bidi"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/store"
)

// namingElements are those of a Request or a Task whose targets are needed to say what it is.
var namingElements = []string{"subject", "patient", "for", "deliverTo", "medicationReference", "codeReference", "itemReference", "owner"}

// Patient is whom an order is for, as far as the viewer may know.
type Patient struct {
	Name       string `json:"name"`
	Born       string `json:"born,omitempty"`
	Identifier string `json:"identifier,omitempty"`
}

func (p *Presenter) patient(request, task *store.Record) Patient {
	for _, record := range []*store.Record{request, task} {
		if record == nil {
			continue
		}
		reference := cmp.Or(record.Resource.About(), record.Resource.Get("deliverTo"))
		if patient := p.target(record, reference); patient != nil {
			r := patient.Resource
			return Patient{cmp.Or(fhir.Plain(r.First("name")), "Unnamed"), r.Get("birthDate").String(), r.First("identifier.value").String()}
		}
		if reference.Get("display") != nil || reference.Get("identifier") != nil {
			return Patient{Name: cmp.Or(reference.Get("display").String(), "Unnamed"), Identifier: reference.First("identifier.value").String()}
		}
		if reference != nil {
			return Patient{Name: "Not shown"}
		}
	}
	return Patient{Name: "None named"}
}

func (p *Presenter) service(request, task *store.Record) string {
	if request == nil {
		t := task.Resource
		return cmp.Or(t.First("focus.display").String(), t.Get("description").String(), fhir.Words(t.Get("code")), "Order")
	}
	r, _ := fhir.AsRequest(request.Resource)
	if r.DoNotPerform() {
		return "Do not perform: " + p.say(request, r.Service())
	}
	if r.Type() == "Task" && r.Has("description") {
		return r.Get("description").String()
	}
	return cmp.Or(p.say(request, r.Service()), fhir.Plain(r.Get("category")), fhir.Plain(fhir.List(r.All("action.title")...)), Spaced(r.Type()))
}

// say is fhir.Plain, with the name of what a Reference points to in place of its id.
func (p *Presenter) say(in *store.Record, values *fhir.Element) string {
	var texts []string
	for _, value := range values.Items() {
		text := cmp.Or(unnamed(value), fhir.Plain(value))
		if target := p.target(in, value); target != nil {
			text = cmp.Or(p.name(in, target), value.Get("display").String(), KindName(target.Resource.Type()))
		}
		texts = append(texts, p.date(text))
	}
	return strings.Join(texts, ", ")
}

// title names a resource of any type.
func title(r *fhir.Resource) string {
	if request, ok := fhir.AsRequest(r); ok {
		return fhir.Plain(request.Service())
	}
	return fhir.Plain(cmp.Or(r.First("name"), r.Get("title"), r.Get("code"), r.Choice("medication"), r.Get("description"), r.Get("type"), r.First("practitioner.display")))
}

var instantPattern = regexp.MustCompile(`\d{4}-\d\d-\d\d(T[\d:.]+(Z|[+-][\d:]+))?`)

// date rewrites the dates in a value that holds nothing else.
func (p *Presenter) date(text string) string {
	if rest := strings.TrimSpace(instantPattern.ReplaceAllString(text, "")); rest != "" && rest != "to" && rest != "by" && rest != "from" {
		return text
	}
	return instantPattern.ReplaceAllStringFunc(text, func(date string) string {
		span, ok := fhir.ParseSpan(date, p.Store.Zone())
		switch {
		case !ok:
			return date
		case strings.Contains(date, "T"):
			return p.When(span.Low)
		default:
			return span.Low.In(p.Store.Zone()).Format("2 Jan 2006")
		}
	})
}

// When writes a time in the site's zone.
func (p *Presenter) When(t time.Time) string { return t.In(p.Store.Zone()).Format("2 Jan 2006, 15:04") }

// Length writes a length of time, roughly.
func Length(length time.Duration) string {
	const day = 24 * time.Hour
	switch length = length.Abs(); {
	case length < time.Minute:
		return "under a minute"
	case length < 2*time.Hour:
		return fmt.Sprintf("%d min", length/time.Minute)
	case length < 2*day:
		return fmt.Sprintf("%d hours", length.Round(time.Hour)/time.Hour)
	default:
		return fmt.Sprintf("%d days", length.Round(day)/day)
	}
}

var wordStart = regexp.MustCompile(`([a-z])([A-Z])`)

// Spaced turns a code or a name such as in-progress or DiagnosticReport into words.
func Spaced(code string) string {
	words := strings.ToLower(strings.ReplaceAll(wordStart.ReplaceAllString(code, "$1 $2"), "-", " "))
	_, first := utf8.DecodeRuneInString(words)
	return strings.ToUpper(words[:first]) + words[first:]
}

var stageNames = map[order.Stage]string{
	order.StageSubmit: "Draft", order.StageAssign: "Needs a provider", order.StageSelect: "Offers to choose from",
	order.StageSuspended: "Paused", order.StageAccept: "To be accepted", order.StageStart: "To be started",
	order.StageComplete: "To be completed", order.StageInformation: "Question to answer",
	order.StageCancelAnswer: "Cancellation or change to answer", order.StageClose: "To be closed", order.StageReview: "Result to review",
	order.StageRebook: "To be rebooked", order.StageOccurrence: "Next occurrence",
}

// StageName returns a stage's heading.
func StageName(stage order.Stage) string { return stageNames[stage] }

func shorten(text string, most int) string {
	if runes := []rune(text[:min(len(text), most*utf8.UTFMax+1)]); len(runes) > most {
		return string(runes[:most]) + "…"
	}
	return text
}

// Size writes a number of bytes, roughly.
func Size(bytes int) string {
	const kib, mib = 1 << 10, 1 << 20
	if bytes < mib {
		return fmt.Sprintf("%d KB", (bytes+kib-1)/kib)
	}
	return strings.TrimSuffix(fmt.Sprintf("%.1f", float64(bytes)/mib), ".0") + " MB"
}

// isolate keeps a name that reads from right to left from reordering the sentence that it is put in.
func isolate(name string) string {
	const firstStrongIsolate, popIsolate = "\u2068", "\u2069"
	if !strings.ContainsFunc(name, func(r rune) bool {
		class, _ := bidi.LookupRune(r)
		return class.Class() == bidi.R || class.Class() == bidi.AL || unicode.Is(unicode.Bidi_Control, r)
	}) {
		return name
	}
	return firstStrongIsolate + strings.ReplaceAll(name, popIsolate, "") + popIsolate
}

// BirthDay writes a date of birth as every page does. One that is only a year or a month stays as it is.
func BirthDay(born string) string {
	if day, err := time.Parse(time.DateOnly, born); err == nil {
		return day.Format("2 Jan 2006")
	}
	return born
}

// BornOn is the patient's BirthDay.
func (p Patient) BornOn() string { return BirthDay(p.Born) }
