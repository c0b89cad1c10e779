// Package search is FHIR search without a database: the table of parameters,
// what a resource is indexed by, and the reading of a query string.
package search

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
)

// Kind is the type of a search parameter.
type Kind string

// The types of parameter.
const (
	Token     Kind = "token"
	Reference Kind = "reference"
	Date      Kind = "date"
	String    Kind = "string"
	URI       Kind = "uri"
)

// Column is a value that the store keeps beside each resource, because
// worklists need an ordered index on it or because it is not in the resource.
type Column string

// The columns.
const (
	ColumnID          Column = "id"
	ColumnLastUpdated Column = "last_updated"
	ColumnStatus      Column = "status"
	ColumnOwner       Column = "owner"
	ColumnPlacer      Column = "placer"
	ColumnFulfiller   Column = "fulfiller"
)

// Param is one search parameter of one type of resource.
type Param struct {
	Name  string
	Kind  Kind
	Paths []string
	// Only narrows a reference to one target type, or a ContactPoint to one system.
	Only string
	// Column, if set, holds the value as well as or instead of the index.
	Column Column
	// Note describes a parameter that R4 does not define.
	Note string
}

// Targets returns the types that a reference parameter may point to.
func (p Param) Targets(resourceType string) []string {
	if p.Only != "" {
		return []string{p.Only}
	}
	var all []string
	for _, path := range p.Paths {
		_, targets := fhir.Describe(resourceType, path)
		if targets == nil {
			return fhir.ResourceTypes()
		}
		all = append(all, targets...)
	}
	slices.Sort(all)
	return slices.Compact(all)
}

// Params lists the parameters of a type of resource, by name.
func Params(resourceType string) []Param { return allParams()[resourceType] }

// Lookup finds a parameter by name.
func Lookup(resourceType, name string) (Param, bool) {
	params := Params(resourceType)
	if i := slices.IndexFunc(params, func(p Param) bool { return p.Name == name }); i >= 0 {
		return params[i], true
	}
	return Param{}, false
}

const eventBasedOn = "event-based-on"

var allParams = sync.OnceValue(func() map[string][]Param {
	all := map[string][]Param{}
	for _, name := range fhir.ResourceTypes() {
		params := slices.Concat(everyType, byType[name])
		if facts, _ := fhir.RequestTypeNamed(name); fhir.IsRequestType(name) && facts.Group != "" {
			params = append(params, token("group-or-identifier", facts.Group, "identifier").
				note("Matches the group identifier or an identifier, as in the Clinical Order Workflows guide."))
		}
		if slices.Contains(fhir.ResultTypes, name) {
			params = append(params, ref(eventBasedOn, "extension.valueReference").note("The Request in the extension event-basedOn."))
		}
		for _, p := range wherePresent {
			p.Paths = slices.DeleteFunc(slices.Clone(p.Paths), func(path string) bool { return !p.fits(name, path) })
			if len(p.Paths) > 0 && !slices.ContainsFunc(params, func(own Param) bool { return own.Name == p.Name }) {
				params = append(params, p)
			}
		}
		slices.SortFunc(params, func(a, b Param) int { return strings.Compare(a.Name, b.Name) })
		all[name] = params
	}
	return all
})

// datatypes lists what each kind of parameter can index.
var datatypes = map[Kind][]string{
	Token:     {"code", "boolean", "string", "uri", "id", "Coding", "CodeableConcept", "Identifier", "ContactPoint"},
	Reference: {"Reference", "canonical"},
	Date:      {"date", "dateTime", "instant", "Period", "Timing"},
	String:    {"string"},
	URI:       {"uri", "url", "canonical"},
}

// fits reports whether a type has an element at the path that the parameter can index.
func (p Param) fits(resourceType, path string) bool {
	datatype, targets := fhir.Describe(resourceType, path)
	return slices.Contains(datatypes[p.Kind], datatype) &&
		(p.Kind != Reference || p.Only == "" || targets == nil || slices.Contains(targets, p.Only))
}

// indexFormat changes when the same table would give a different index.
const indexFormat = 2

// Fingerprint identifies everything that decides how resources are indexed.
// The store indexes them again when it changes.
func Fingerprint(zone *time.Location) string {
	hash := sha256.New()
	_, _ = fmt.Fprintln(hash, indexFormat, zone)
	for _, name := range fhir.ResourceTypes() {
		for _, p := range Params(name) {
			_, _ = fmt.Fprintln(hash, name, p.Name, p.Kind, p.Paths, p.Only)
		}
	}
	return hex.EncodeToString(hash.Sum(nil))
}
