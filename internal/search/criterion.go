package search

import (
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/scope"
)

// broad lists the token and reference parameters whose values many resources
// share. For the others it pays to find all matches first and sort them after.
var broad = []string{
	"action", "outcome", "subtype",
	"status", "intent", "priority", "category", "code", "business-status", "active", "type", "gender", "activity",
	"owner", "requester", "performer", "performer-type", "intended-dispenser", "supplier", "agent", "recipient", "sender",
	"_tag", "_security", "_profile", "_source",
}

// subjectParams name whom a resource is about. They follow merges.
var subjectParams = []string{"patient", "subject"}

func (p Parser) criterion(resourceType, name, value string) (Criterion, error) {
	head, chained, isChain := strings.Cut(name, ".")
	paramName, modifier, _ := strings.Cut(head, ":")
	param, err := lookup(resourceType, paramName)
	if err != nil {
		return nil, err
	}
	if isChain {
		return p.chain(resourceType, param, modifier, chained, value)
	}
	values := splitEscaped(value, ',')
	if slices.Contains(values, "") {
		return nil, fhir.Errorf(fhir.Unreadable, "The parameter %s has an empty value. Give one, or leave the parameter out.", name)
	}
	if len(values) > maxValues {
		return nil, fhir.Errorf(fhir.Unreadable, "The parameter %s has %d values; the limit is %d.", name, len(values), maxValues)
	}
	if slices.Contains([]string{"placer", "fulfiller", "waiting-for"}, param.Name) && resourceType == "Task" { // A party's id is also its Organization's.
		for i, party := range values {
			values[i] = strings.TrimPrefix(p.Base.Normal(party), "Organization/")
		}
	}
	f := field{resourceType, param.Name}
	switch {
	case param.OfOrder():
		return orderCriterion(param, modifier, values, value)
	case param.OfWait():
		return p.waitCriterion(param, modifier, values, value)
	case modifier == "missing":
		return missing(f, param, value)
	case param.Kind == Token && (modifier == "" || modifier == "not"):
		return tokenCriterion(f, param, values, modifier == "not")
	case param.Kind == Reference && modifier == "identifier":
		return tokenCriterion(f, Param{Name: param.Name}, values, false)
	case param.Kind == Reference && (modifier == "" || modifier == "not" || fhir.IsResourceType(modifier)):
		return p.referenceCriterion(f, param, values, modifier)
	case param.Kind == URI && modifier == "":
		return Terms{Any: mapped(values, f.reference), Narrow: !slices.Contains(broad, param.Name)}, nil
	case param.Kind == Date && modifier == "":
		return p.dateCriterion(param, values)
	case param.Kind == String && modifier == "exact":
		return Terms{Any: mapped(values, func(s string) Term { return f.code(norm.NFC.String(s)) }), Narrow: true}, nil
	case param.Kind == String && (modifier == "" || modifier == "contains"):
		return Prefixes{Param: param.Name, Any: mapped(values, fold), Anywhere: modifier == "contains"}, nil
	default:
		return nil, errModifier(param, modifier)
	}
}

// errModifier is not even dropped by lenient handling: the client would trust the result.
func errModifier(param Param, modifier string) error {
	return fhir.Errorf(fhir.Unreadable, "The %s parameter %s does not take the modifier %s.", param.Kind, param.Name, fhir.Quote(modifier))
}

func missing(f field, param Param, value string) (Criterion, error) {
	if err := oneOf(param.Name+":missing", value, "true", "false"); err != nil {
		return nil, err
	}
	switch {
	case param.Column == ColumnLastUpdated: // Every resource has one, as it has an id.
		return Values{Column: ColumnID, Any: []string{""}, Not: value == "false"}, nil
	case param.Paths == nil:
		return Values{Column: param.Column, Any: []string{""}, Not: value == "false"}, nil
	default:
		return Terms{Any: []Term{f.present()}, Not: value == "true"}, nil
	}
}

func tokenCriterion(f field, param Param, values []string, not bool) (Criterion, error) {
	terms, plain := Terms{Not: not, Narrow: !not && !slices.Contains(broad, param.Name)}, true
	for _, value := range values {
		switch parts := mapped(splitEscaped(value, '|'), func(s string) string { return s }); {
		case len(parts) == 1:
			terms.Any = append(terms.Any, f.code(parts[0]))
			continue
		case len(parts) > 2 || parts[0]+parts[1] == "":
			return nil, fhir.Errorf(fhir.Unreadable, `%s is not a token. Use code, system|code, |code or system|, and \| for a bar in a value.`,
				fhir.Quote(value))
		case parts[1] == "":
			terms.Any, terms.Narrow = append(terms.Any, f.system(parts[0])), false
		default:
			terms.Any = append(terms.Any, f.pair(parts[0], parts[1]))
		}
		plain = false
	}
	if param.Column != "" && (plain || param.Paths == nil) {
		return Values{Column: param.Column, Any: mapped(values, func(s string) string { return s }), Not: not}, nil
	}
	return terms, nil
}

func (p Parser) referenceCriterion(f field, param Param, values []string, modifier string) (Criterion, error) {
	targets, not := param.Targets(f.resourceType), modifier == "not"
	if modifier != "" && !not {
		if !slices.Contains(targets, modifier) {
			return nil, errTarget(param, modifier, targets)
		}
		targets = []string{modifier}
	}
	var literals []string
	for _, value := range mapped(values, p.Base.Normal) {
		if _, ref, ok := fhir.SplitLiteral(value); ok && modifier != "" && !not && ref.Type != modifier {
			return nil, fhir.Errorf(fhir.Unreadable, "%s:%s is given the reference %s, which is of another type.", param.Name, modifier, fhir.Quote(value))
		}
		literals = append(literals, value)
		if fhir.ValidID(value) {
			for _, target := range targets {
				literals = append(literals, target+"/"+value)
			}
		}
	}
	if param.Column != "" && !slices.ContainsFunc(literals, func(literal string) bool { return len(literal) >= maxText }) {
		return Values{Column: param.Column, Any: literals, Not: not}, nil
	}
	terms := Terms{Not: not, Narrow: !not && !slices.Contains(broad, param.Name)}
	for _, literal := range literals {
		terms.Any = append(terms.Any, f.reference(literal))
		if id, isPatient := strings.CutPrefix(literal, "Patient/"); isPatient && slices.Contains(subjectParams, param.Name) {
			terms.Patients, terms.Mask = append(terms.Patients, id), f.mask()
		}
	}
	return terms, nil
}

func errTarget(param Param, target string, targets []string) error {
	return fhir.Errorf(fhir.Unreadable, "The parameter %s cannot point to a %s, only to %s.", param.Name, fhir.Quote(target), strings.Join(targets, ", "))
}

var prefixes = []Prefix{Equal, NotEqual, Greater, Less, GreaterOrEqual, LessOrEqual, StartsAfter, EndsBefore, Approximate}

func (p Parser) dateCriterion(param Param, values []string) (Criterion, error) {
	dates := Dates{Param: param}
	for _, value := range values {
		test := DateTest{Prefix: Equal}
		if prefix := Prefix(value[:min(2, len(value))]); slices.Contains(prefixes, prefix) {
			test.Prefix, value = prefix, value[2:]
		}
		var err error
		if test.Span, err = p.Span(param.Name, value); err != nil {
			return nil, err
		}
		if test.Prefix == Approximate { // FHIR suggests a tenth of the distance from now.
			margin := p.Now.Sub(test.Low).Abs() / 10
			test.Span = fhir.Span{Low: test.Low.Add(-margin), High: test.High.Add(margin)}
		}
		dates.Any = append(dates.Any, test)
	}
	return dates, nil
}

// Span reads a date in a query, where the '+' of a zone often arrives as a space.
func (p Parser) Span(name, value string) (fhir.Span, error) {
	if i := len(value) - len("+00:00"); i > 10 && value[i] == ' ' {
		value = value[:i] + "+" + value[i+1:]
	}
	span, ok := fhir.ParseSpan(value, p.Zone)
	if !ok {
		return span, fhir.Errorf(fhir.Unreadable, "%s is given %s, which is not a date. Use a form such as 2026-03-01 or 2026-03-01T09:30:00Z.",
			name, fhir.Quote(value))
	}
	return span, nil
}

func (p Parser) chain(resourceType string, param Param, target, name, value string) (Criterion, error) {
	if param.Kind != Reference || strings.Contains(name, ".") {
		return nil, fhir.Errorf(fhir.Unreadable, "A chain has one step, from a reference parameter, as in subject.identifier.")
	}
	targets := param.Targets(resourceType)
	if target != "" && !slices.Contains(targets, target) {
		return nil, errTarget(param, target, targets)
	}
	chain := Chain{Mask: field{resourceType, param.Name}.mask(), FollowsMerges: slices.Contains(subjectParams, param.Name)}
	inner, _, _ := strings.Cut(name, ":")
	var refusal error
	for _, candidate := range targets {
		if _, has := Lookup(candidate, inner); !has || (target != "" && candidate != target) {
			continue
		}
		// A name can be a date on one type and a token on another, so one misfit is no error.
		if criterion, err := p.criterion(candidate, name, value); err != nil {
			refusal = err
		} else if err := p.Scopes.Require(candidate, scope.Search); err != nil {
			return nil, err // To leave the type out would drop matches without a word.
		} else {
			chain.Targets = append(chain.Targets, ChainTarget{candidate, criterion})
		}
		if costOf(chain) > maxCost { // Before the rest of it is built.
			return nil, errTooCostly(maxCost)
		}
	}
	if len(chain.Targets) > 0 {
		return chain, nil
	}
	if refusal == nil {
		refusal = unknown("Nothing that %s points to has the search parameter %s.", param.Name, fhir.Quote(inner))
	}
	return nil, refusal
}

// splitEscaped splits at each separator that has no backslash before it, and
// leaves the escapes in place.
func splitEscaped(s string, separator byte) []string {
	var parts []string
	start := 0
	for i := 0; i < len(s); i++ {
		switch s[i] {
		case '\\':
			i++
		case separator:
			parts, start = append(parts, s[start:i]), i+1
		}
	}
	return append(parts, s[start:])
}

var unescape = strings.NewReplacer(`\\`, `\`, `\,`, `,`, `\|`, `|`, `\$`, `$`)

// mapped unescapes each value and converts it.
func mapped[T any](values []string, convert func(string) T) []T {
	converted := make([]T, len(values))
	for i, value := range values {
		converted[i] = convert(unescape.Replace(value))
	}
	return converted
}

// Escape makes text stand for itself in the value of a search parameter.
func Escape(text string) string {
	return strings.NewReplacer(`\`, `\\`, `,`, `\,`, `|`, `\|`, `$`, `\$`).Replace(text)
}
