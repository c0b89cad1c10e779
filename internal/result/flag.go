package result

import (
	"slices"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
)

// Flag says how far a result is from normal. A graver flag is greater.
type Flag int

// The flags.
const (
	Unflagged Flag = iota
	Abnormal
	Critical
)

// SystemInterpretation is HL7's code system for the flags on a value.
const SystemInterpretation = "http://terminology.hl7.org/CodeSystem/v3-ObservationInterpretation"

// CriticalMark is the code with which a fulfiller marks a result that has no value to flag.
var CriticalMark = fhir.Coding{System: SystemInterpretation, Code: "AA"}

// interpretations gives the flag and the words of HL7's codes. They count in any system, or
// none, because laboratories send them under that of version 2, of STU3 and of their own.
var interpretations = map[string]struct {
	flag  Flag
	words string
}{
	"HH": {Critical, "Critically high"}, "LL": {Critical, "Critically low"}, "AA": {Critical, "Critically abnormal"},
	"H": {Abnormal, "High"}, "L": {Abnormal, "Low"}, "A": {Abnormal, "Abnormal"}, "HU": {Abnormal, "Very high"}, "LU": {Abnormal, "Very low"},
	"H>": {Abnormal, "Very high"}, "L<": {Abnormal, "Very low"}, ">": {Abnormal, "Above the scale"}, "<": {Abnormal, "Below the scale"},
	"POS": {Abnormal, "Positive"}, "DET": {Abnormal, "Detected"}, "RR": {Abnormal, "Reactive"}, "WR": {Abnormal, "Weakly reactive"},
	"N": {Unflagged, "Normal"}, "NEG": {Unflagged, "Negative"}, "ND": {Unflagged, "Not detected"}, "NR": {Unflagged, "Non-reactive"},
	"R": {Unflagged, "Resistant"}, "S": {Unflagged, "Susceptible"}, "I": {Unflagged, "Intermediate"},
}

// criticalWords are what a laboratory that sends no code writes in its place.
var criticalWords = []string{
	"CRITICAL", "CRITICAL HIGH", "CRITICAL LOW", "CRITICAL ABNORMAL", "CRITICALLY HIGH", "CRITICALLY LOW", "CRITICALLY ABNORMAL", "PANIC",
}

// Codes holds the codes that a site adds to HL7's: each as system|code, or alone to match in any system.
type Codes struct{ Critical, Abnormal []string }

// Interpret returns the gravest flag among some interpretations.
func (c Codes) Interpret(concepts ...*fhir.Element) Flag {
	flag := Unflagged
	for _, concept := range concepts {
		for _, coding := range append(fhir.Codings(concept), fhir.Coding{Code: fhir.Words(concept)}) {
			code := strings.ToUpper(strings.TrimSpace(coding.Code))
			if flag = max(flag, interpretations[code].flag, c.own(coding)); slices.Contains(criticalWords, code) {
				return Critical
			}
		}
	}
	return flag
}

// Marks returns the gravest flag among codes that may say anything, such as tags and conclusions.
// There, HL7's codes count only under its own system.
func (c Codes) Marks(values ...*fhir.Element) Flag {
	flag := Unflagged
	for _, coding := range fhir.Codings(values...) {
		if flag = max(flag, c.own(coding)); coding.System == SystemInterpretation || strings.HasSuffix(coding.System, "0078") {
			flag = max(flag, interpretations[coding.Code].flag)
		}
	}
	return flag
}

func (c Codes) own(coding fhir.Coding) Flag {
	names := func(token string) bool { return token == coding.Code || token == coding.System+"|"+coding.Code }
	switch {
	case slices.ContainsFunc(c.Critical, names):
		return Critical
	case slices.ContainsFunc(c.Abnormal, names):
		return Abnormal
	default:
		return Unflagged
	}
}

// flagOf returns the gravest flag that a resource itself carries.
func (c Codes) flagOf(r *fhir.Resource) Flag {
	return max(c.Interpret(r.All("interpretation")...), c.Interpret(r.All("component.interpretation")...),
		c.Marks(r.All("conclusionCode")...), c.Marks(r.All("meta.tag")...))
}

// FlagWords returns an interpretation as people would read it, so "Critically high" for HH.
func FlagWords(concept *fhir.Element) string {
	for _, coding := range append(fhir.Codings(concept), fhir.Coding{Code: fhir.Words(concept)}) {
		if known, ok := interpretations[strings.ToUpper(strings.TrimSpace(coding.Code))]; ok {
			return known.words
		}
	}
	return fhir.Words(concept)
}
