package result

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
)

// quantities gives, for each type of result that hands something over, where its Request says how much, and where it does.
var quantities = map[string]struct{ asked, given string }{
	"MedicationDispense": {"dispenseRequest.quantity", "quantity"},
	"SupplyDelivery":     {"quantity", "suppliedItem.quantity"},
	"Procedure":          {"quantityQuantity", ""}, // Each is one session.
}

// IsSupply reports whether a result hands over an amount of something.
func IsSupply(r *fhir.Resource) bool { _, supplies := quantities[r.Type()]; return supplies }

// FallsShort reports whether the supplies among some results add up to less than their Request asks for.
// Where amounts cannot be compared, as between packs and tablets, it goes by the codes for a partial fill.
func FallsShort(readings []Reading, request *fhir.Resource) bool {
	supplies := slices.DeleteFunc(slices.Clone(readings), func(r Reading) bool { return !r.IsSupply() || !r.State.IsFinal() })
	if len(supplies) == 0 || slices.ContainsFunc(supplies, func(r Reading) bool { return completesFill(r.root) }) {
		return false
	}
	if fills, measured := fillsOf(withoutDuplicates(supplies), request); measured {
		return fills < 1
	}
	return !slices.ContainsFunc(supplies, func(r Reading) bool { return !r.root.PartialFill() })
}

// fillsOf says how many times over the supplies among some results give what their Request asks for, if that can be measured.
func fillsOf(readings []Reading, request *fhir.Resource) (fills float64, measured bool) {
	for _, supply := range readings {
		if !supply.IsSupply() {
			continue
		}
		paths := quantities[supply.root.Type()]
		asked, given := request.Value().First(paths.asked), supply.root.First(paths.given)
		if paths.given == "" && slices.Contains([]string{"", "1", "session", "visit", "treatment", "time"}, unitOf(asked)) {
			given = fhir.Object(fhir.Field("value", fhir.Integer(1)))
		}
		scale, alike := scaleOf(asked, given)
		if amount(asked) <= 0 || given.Get("value") == nil || !alike || supply.root.First("substitution.wasSubstituted").True() {
			return 0, false
		}
		fills, measured = fills+scale*amount(given)/amount(asked), true
	}
	const rounding = 1e-9
	return min(fills+rounding, math.MaxInt32), measured
}

// completesFill reports whether a dispense says that it is the last part of its fill.
func completesFill(r *fhir.Resource) bool {
	return slices.ContainsFunc(fhir.Codings(r.All("type")...), func(c fhir.Coding) bool {
		return slices.Contains([]string{"FFC", "RFC", "FFCS", "RFCS"}, c.Code)
	})
}

func amount(quantity *fhir.Element) float64 {
	value, _ := strconv.ParseFloat(quantity.Get("value").String(), 64)
	return value
}

// metric gives the units of volume and mass that supplies are measured in, each as a multiple of another.
var metric = map[string]struct {
	base  string
	scale float64
}{
	"l": {"l", 1}, "dl": {"l", 1e-1}, "ml": {"l", 1e-3}, "kg": {"g", 1e3}, "g": {"g", 1}, "mg": {"g", 1e-3}, "ug": {"g", 1e-6},
}

// scaleOf returns what one of the given unit is in the unit that was asked for. It takes a quantity that
// names no unit to be in the other's, and "TAB" or "Tablets" for "tablet".
func scaleOf(asked, given *fhir.Element) (scale float64, alike bool) {
	if code := asked.Get("code"); code != nil && code.Equal(given.Get("code")) {
		return 1, true
	}
	metricOf := func(quantity *fhir.Element) (string, float64) {
		known := cmp.Or(metric[strings.ToLower(quantity.Get("code").String())], metric[unitOf(quantity)])
		return known.base, known.scale
	}
	base, wanted := metricOf(asked)
	if other, got := metricOf(given); base != "" && other == base {
		return got / wanted, true
	}
	a, b := unitOf(asked), unitOf(given)
	const shortest = 3
	return 1, a == "" || b == "" || a == b || (min(len(a), len(b)) >= shortest && (strings.HasPrefix(a, b) || strings.HasPrefix(b, a)))
}

func unitOf(quantity *fhir.Element) string {
	return strings.TrimSuffix(strings.ToLower(strings.Trim(cmp.Or(quantity.Get("unit"), quantity.Get("code")).String(), " {}")), "s")
}

// IsSupply reports whether the result hands over an amount of something, so that StandingOf needs its Request.
func (r Reading) IsSupply() bool { return r.root != nil && IsSupply(r.root) }
