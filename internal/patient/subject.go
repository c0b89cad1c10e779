// Package patient says whether two things are about the same person. It does no I/O.
package patient

import (
	"slices"
	"strings"
	"time"

	"github.com/orderloop/orderloop/internal/fhir"
)

// Subject is all that is known of whom a Reference means.
type Subject struct {
	// Name is how the Reference reads in a message. It holds nothing that the Reference itself does not.
	Name string
	// Type is the type of resource that is meant, or empty if nothing says.
	Type string

	// Records holds the record on this server that is named, followed by those that have been merged with it.
	Records []fhir.Ref
	// Survivors holds those of the Records that no other has replaced.
	Survivors []fhir.Ref
	// Linked holds the records that they point to without a merge, by seealso or refer.
	Linked []fhir.Ref
	// Keeper is the party that created the Records. It is empty if the record that is named cannot be read.
	Keeper string
	// Own is set if the Keeper also wrote the Reference.
	Own bool

	// URLs names the person's records on other servers, and CopyOf those here that a record says it is a copy of.
	URLs   []string
	CopyOf []fhir.Ref

	// Current and Former hold the person's identifiers, and Stated those of the Reference itself.
	Current, Former, Stated []fhir.Identifier

	Deceased bool
}

// Reader turns References and Patients into Subjects.
type Reader struct {
	Base fhir.Base
	// Now tells which identifiers have lapsed.
	Now time.Time
}

// Reference returns what a Reference says by itself. Local is the resource here that it names, if any.
func (r Reader) Reference(reference *fhir.Element, local fhir.Ref) Subject {
	literal := reference.Get("reference").String()
	s := Subject{Name: literal, Type: strings.TrimPrefix(reference.Get("type").String(), "http://hl7.org/fhir/StructureDefinition/")}
	if server, ref, restful := fhir.SplitLiteral(literal); !local.IsZero() {
		s.Type, s.Name, s.Records = local.Type, local.String(), []fhir.Ref{local}
	} else if restful {
		s.Type, s.URLs = ref.Type, []string{server + "/" + ref.String()}
	}
	r.addIdentifiers(&s, reference.All("identifier"), false)
	s.Stated = slices.Clone(s.Current)
	for _, id := range fhir.Identifiers(reference.Get("identifier")) {
		s.Name = strings.TrimSpace(s.Name + " " + fhir.Quote(id.System+"|"+id.Value))
	}
	return s
}

// Add takes in a resource that stands for the subject: a contained one, or a stored one.
// A record that has been replaced tells only what the person used to be known by.
func (r Reader) Add(s *Subject, record *fhir.Resource, replaced bool) {
	s.Type = record.Type()
	r.addIdentifiers(s, record.All("identifier"), replaced)
	s.Deceased = s.Deceased || IsDeceased(record)
	if server, ref, restful := fhir.SplitLiteral(record.First("meta.source").String()); restful && ref.Type == record.Type() {
		if server == string(r.Base) {
			s.CopyOf = append(s.CopyOf, ref)
		} else if server != "" {
			s.URLs = append(s.URLs, server+"/"+ref.String())
		}
	}
}

func (r Reader) addIdentifiers(s *Subject, identifiers []*fhir.Element, former bool) {
	for _, identifier := range identifiers {
		id := fhir.Identifier{
			System: strings.TrimRight(strings.TrimSpace(identifier.Get("system").String()), "/"),
			Value:  strings.Join(strings.Fields(identifier.Get("value").String()), ""), // An NHS number is printed in groups.
		}
		end, ends := fhir.ParseSpan(identifier.First("period.end").String(), r.Now.Location())
		switch {
		case id.Value == "":
		case former || identifier.Get("use").String() == "old" || (ends && !end.High.After(r.Now)):
			s.Former = append(s.Former, id)
		default:
			s.Current = append(s.Current, id)
		}
	}
}

// IsDeceased reports whether a Patient says that the person has died.
func IsDeceased(record *fhir.Resource) bool {
	return record.Value().Get("deceasedBoolean").True() || record.Value().Get("deceasedDateTime") != nil
}

// Links returns the References in a Patient's links of the given types, such as replaced-by.
func Links(record *fhir.Resource, types ...string) []*fhir.Element {
	var others []*fhir.Element
	for _, link := range record.Value().All("link") {
		if slices.Contains(types, link.Get("type").String()) {
			others = append(others, link.Get("other"))
		}
	}
	return others
}
