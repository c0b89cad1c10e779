package result

import (
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"strconv"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
)

// incidentalElements say nothing of what was found or done, so a change to them is no new result.
var incidentalElements = []string{
	"id", "meta", "text", "contained", "extension", "identifier", "note", "language", "subject", "patient", "encounter", "context",
	"basedOn", "partOf", "request", "authorizingPrescription", "performer", "author", "recorder", "issued", "date", "category",
}

// substanceOf returns a hash of a resource's own values, status, flags and documents.
func substanceOf(r *fhir.Resource, flag Flag) string { return substanceWith(r, flag, narrativeOf(r)) }

// SameSubstance reports whether two versions of one part of a result have the same hash.
func SameSubstance(a, b *fhir.Resource) bool {
	return substanceOf(a, Unflagged) == substanceOf(b, Unflagged)
}

// narrativeOf returns a report's narrative, unless that only repeats its other elements.
func narrativeOf(report *fhir.Resource) []string {
	if isGenerated(report) && (report.Has("result") || report.Has("presentedForm") || report.Has("conclusion")) {
		return nil
	}
	return []string{report.First("text.div").String()}
}

func isGenerated(r *fhir.Resource) bool {
	return slices.Contains([]string{"generated", "extensions"}, r.First("text.status").String())
}

// aliasOf returns the hash that a report had if it has only gained or lost a generated narrative since.
// Orders keep these hashes, so the two forms cannot simply be given one.
func aliasOf(r *fhir.Resource, flag Flag) string {
	switch {
	case !r.Has("text"):
		return substanceWith(r, flag, nil)
	case isGenerated(r) && (narrativeOf(r) == nil || r.Has("conclusionCode")):
		return substanceWith(r, flag, []string{""})
	default:
		return substanceOf(r, flag)
	}
}

func substanceWith(r *fhir.Resource, flag Flag, narrative []string) string {
	said := []string{r.Type(), r.Status(), r.Get("docStatus").String(), strconv.Itoa(int(flag))}
	switch r.Type() {
	case "Observation":
		components := rows(r.All("component"), measurement)
		said = append(append(said, measurement(r.Element)), components...)
	case "DiagnosticReport":
		said = slices.Concat(said, []string{r.Get("conclusion").String()}, rows(r.All("conclusionCode"), concept), rows(r.All("presentedForm"), document))
		said = append(said, narrative...)
	case "DocumentReference":
		said = append(said, rows(r.All("content.attachment"), document)...)
	case "Media":
		said = append(said, document(r.Get("content")))
	case "Bundle": // Its entries are parts.
	default:
		for _, name := range slices.Sorted(slices.Values(r.Names())) {
			if !slices.Contains(incidentalElements, name) {
				said = append(said, name, r.Get(name).Fingerprint())
			}
		}
	}
	return hash(said...)
}

// rows describes each of some values, in an order that does not depend on theirs.
func rows(values []*fhir.Element, describe func(*fhir.Element) string) []string {
	described := make([]string, len(values))
	for i, value := range values {
		described[i] = describe(value)
	}
	slices.Sort(described)
	return described
}

func measurement(row *fhir.Element) string {
	value := row.Choice("value")
	described := value.Fingerprint()
	if value.Get("coding") != nil {
		described = concept(value) + " " + value.Get("text").String()
	}
	said := []string{concept(row.Get("code")), described, concept(row.Get("dataAbsentReason"))}
	return hash(append(said, rows(row.All("interpretation"), concept)...)...)
}

// concept describes a CodeableConcept by its first code, so that another display name changes nothing.
func concept(value *fhir.Element) string {
	if codings := fhir.Codings(value); len(codings) > 0 {
		return codings[0].Code
	}
	return fhir.Words(value)
}

func document(attachment *fhir.Element) string {
	return hash(attachment.Get("data").String(), attachment.Get("url").String())
}

// hash is short, because an order keeps one for each result, and for each final row of a preliminary one.
func hash(texts ...string) string {
	sum := sha256.Sum256([]byte(strings.Join(texts, "\x00")))
	return hex.EncodeToString(sum[:8])
}
