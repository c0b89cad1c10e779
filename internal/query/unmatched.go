package query

import (
	"context"
	"strconv"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
)

// UnmatchedPage is how many entries of the Unmatched list are shown at a time.
const UnmatchedPage = 100

// Offset reads the number of entries to pass over. Empty text is none.
func Offset(text string) (int, error) {
	offset, err := strconv.ParseInt("0"+text, 10, 32)
	if err != nil {
		return 0, fhir.Errorf(fhir.Unreadable, "The parameter offset is %s; it must be a whole number.", fhir.Quote(text))
	}
	return int(offset), nil
}

// unmatched is $unmatched.
func (v View) unmatched(ctx context.Context, args interaction.Arguments) (*fhir.Resource, error) {
	offset, err := Offset(args.Text("offset"))
	if err != nil {
		return nil, err
	}
	entries, total, err := v.Store.UnmatchedList(ctx, v.Actor.Party, offset, UnmatchedPage)
	parameters := fhir.New("Parameters").Add("parameter", part("total", "valueInteger", fhir.Integer(total)))
	for _, u := range entries {
		parameters.Add("parameter", part("entry", "part", fhir.List(
			part("resource", "valueReference", u.Ref.Element()), part("kind", "valueCode", fhir.Text(string(u.Kind))),
			part("sender", "valueString", fhir.Text(string(u.Party))), part("critical", "valueBoolean", fhir.Boolean(u.Critical)),
			part("since", "valueInstant", fhir.Instant(u.Created)), part("due", "valueInstant", fhir.Instant(u.Clock.Due)),
		)))
	}
	return parameters, err
}
