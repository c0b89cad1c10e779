package result

import (
	"cmp"
	"slices"
	"strconv"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
)

// Reading is what one result says, taken with all of its parts.
type Reading struct {
	// Name tells it from the other results of its Task: Type/id, #id, a URL, or a hash of a plain value.
	Name  string
	State State
	Flag  Flag
	// Partial is set if, by their statuses, its rows answer only a part of what was asked.
	Partial bool
	// Awaited is set on an Absent result that is still to come.
	Awaited bool
	// Step is set on what is no result in itself, such as a specimen, an appointment or a referral note.
	Step bool
	// Digest changes when a value, a status, a flag or a document does.
	Digest string
	// Origins holds the References to the Requests that it answers: its own, or else its parts'.
	Origins []Origin

	// Unlisted is set on a result that names the Request, but is not among the Task's outputs.
	Unlisted bool
	// WrongPatient is set on one that is about another patient than its order.
	WrongPatient bool

	// alias is the Digest that it had before its reports gained or lost a generated narrative, and aliasRows the same for finalRows.
	alias     string
	aliasRows []string

	root *fhir.Resource
	// members holds the stored resources among its parts.
	members []string
	// finalKinds holds the kinds of its members that are final.
	finalKinds []string
	// finalRows holds a hash of each part that is final.
	finalRows []string
}

// Origin is a Reference to a Request, in the part that has it.
type Origin struct {
	In        Part
	Reference *fhir.Element
}

// Read reads a result. Ordered is the type of the Request that it is for.
func (c Codes) Read(name string, result Result, ordered string) Reading {
	r := Reading{Name: name, State: Final}
	said, unreadValues := slices.Clone(result.Elsewhere), slices.ContainsFunc(result.Elsewhere, holdsValues)
	if len(result.Parts) == 0 {
		if len(result.Missing) > 0 {
			r.State, r.Awaited = Absent, true
		}
		r.Partial = unreadValues
		r.Digest = hash(append(said, string(r.State))...)
		return r
	}

	r.root, r.Origins = result.Parts[0].Resource, originsOf(result.Parts)
	r.Step = isStep(r.root, ordered)
	tally, aliases := tally{doubtful: unreadValues}, map[string]string{}
	for _, part := range result.Parts {
		if IsRejectedSpecimen(part.Resource) && part.Context {
			said, tally.doubtful = append(said, "specimen rejected"), true
		}
		if part.Context {
			continue
		}
		state, flag := StateOf(part.Resource), c.flagOf(part.Resource)
		substance := substanceOf(part.Resource, flag)
		if part.Type() == "DiagnosticReport" {
			aliases[substance] = aliasOf(part.Resource, flag)
		}
		if said = append(said, substance); state.IsFinal() {
			r.finalRows, r.aliasRows = append(r.finalRows, substance), append(r.aliasRows, cmp.Or(aliases[substance], substance))
		}
		if state != Withdrawn && state != Cancelled {
			r.Flag = max(r.Flag, flag)
		}
		if part.Depth > 0 && part.Resource == part.Holder {
			r.members = append(r.members, part.Ref().String())
		}
		if part.Depth > 0 && state.IsFinal() {
			r.finalKinds = append(r.finalKinds, kindOf(part.Resource))
		}
		tally.count(part, state)
	}
	slices.Sort(said)
	r.Digest = hash(said...)
	for i, substance := range said {
		said[i] = cmp.Or(aliases[substance], substance)
	}
	slices.Sort(said)
	r.alias = hash(said...)
	r.State, r.Partial = tally.state(result.Parts[0].Resource, len(result.Missing) > 0)
	if r.State == Withdrawn || r.State == Cancelled {
		r.Flag = Unflagged
	}
	return r
}

// ReadValue reads an output of a Task that is no resource, such as a text or an attachment. Until the work has
// ended, such a value is a note on its way, and a price or a period is never more than that.
func ReadValue(output *fhir.Element, ended bool) Reading {
	digest := hash(output.Choice("value").Fingerprint())
	byIdentifier := output.First("valueReference.identifier") != nil // It names a result that cannot be looked at.
	step := !ended || output.Get("valueMoney") != nil || output.Get("valuePeriod") != nil
	return Reading{Name: "value:" + digest, State: Final, Digest: digest, Step: step, Partial: byIdentifier}
}

// Mark gives a result the flag that its Task's output has, if that is graver.
func (r *Reading) Mark(flag Flag) {
	if flag > r.Flag && r.State != Withdrawn && r.State != Cancelled {
		r.Flag, r.Step, r.Digest = flag, false, hash(r.Digest, strconv.Itoa(int(flag)))
		r.alias = hash(r.alias, strconv.Itoa(int(flag)))
	}
}

func (r Reading) updated() time.Time {
	if r.root == nil {
		return time.Time{}
	}
	return r.root.LastUpdated()
}

func originsOf(parts []Part) (origins []Origin) {
	hasOwn := len(parts[0].Origins()) > 0
	for _, part := range parts {
		if part.Context || (part.Depth > 0 && hasOwn) {
			continue
		}
		for _, reference := range part.Origins() {
			origins = append(origins, Origin{part, reference})
		}
	}
	return origins
}

// holdsValues reports whether a link is to something that may be flagged. A result with such a part that cannot be read here may be critical.
func holdsValues(link string) bool {
	_, ref, _ := fhir.SplitLiteral(link)
	return ref.Type == "Observation" || ref.Type == "DiagnosticReport"
}

// onlyGathers reports whether a resource says nothing but what its members do.
func onlyGathers(r *fhir.Resource) bool {
	return r.Type() == "Bundle" || (r.Has("hasMember") && r.Choice("value") == nil) ||
		(r.Has("result") && !r.Has("conclusion") && !r.Has("conclusionCode") && !r.Has("presentedForm"))
}

// tally counts how the parts of a result stand.
type tally struct {
	// given counts those that hold something, unanswered those that should have and do not, and withdrawn those taken back.
	given, unanswered, withdrawn int
	pending, corrected, doubtful bool
	// head is the state of the first report in a Bundle, which has no status of its own.
	head State
}

// statusCounts lists the types whose status tells on a result that they are a part of. A procedure that a letter mentions does not.
var statusCounts = []string{"DiagnosticReport", "Observation", "DocumentReference", "Composition", "Binary", "Media", "ImagingStudy"}

func (t *tally) count(part Part, state State) {
	if part.Depth > 0 && !slices.Contains(statusCounts, part.Type()) {
		return
	}
	if part.Type() == "DiagnosticReport" || part.Type() == "Composition" {
		t.head = cmp.Or(t.head, state)
	}
	t.pending = t.pending || state == Preliminary
	t.corrected = t.corrected || state == Corrected
	t.doubtful = t.doubtful || part.Status() == "unknown" || slices.ContainsFunc(part.All("component"), isUnanswered)
	t.doubtful = t.doubtful || slices.ContainsFunc(append(part.All("result"), part.All("hasMember")...), func(member *fhir.Element) bool {
		return member.Get("reference") == nil && member.Get("identifier") != nil
	})
	switch {
	case state == Withdrawn:
		t.withdrawn++
	case state == Cancelled || lacksValue(part.Resource):
		t.unanswered++
	case !onlyGathers(part.Resource):
		t.given++
	}
}

func (t *tally) state(root *fhir.Resource, incomplete bool) (state State, partial bool) {
	own := StateOf(root)
	if root.Type() == "Bundle" && t.head != "" {
		own = t.head
	}
	switch {
	case own == Withdrawn || own == Cancelled:
		return own, false
	case t.pending || incomplete:
		return Preliminary, false
	case t.given == 0 && t.unanswered > 0:
		return Absent, false
	case t.given == 0 && t.withdrawn > 0:
		return Withdrawn, false
	case t.corrected:
		return Corrected, t.doubtful || t.unanswered > 0
	default:
		return Final, t.doubtful || t.unanswered+t.withdrawn > 0
	}
}
