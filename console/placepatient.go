package console

import (
	"cmp"
	"net/url"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/interaction"
	"github.com/orderloop/orderloop/internal/presenter"
	"github.com/orderloop/orderloop/internal/search"
)

const (
	// systemLocalPatient, with a party's id, is the system of a patient's number that was typed with none.
	systemLocalPatient = "urn:orderloop:patient:"
	// newPatient is the user's word that the patient on the form is none of those with the same name. It cannot be an id.
	newPatient = "*new"
	// oldestAge is beyond any that has been recorded.
	oldestAge = 130
)

var sexes = []string{"female", "male", "other", "unknown"}

func (v *visit) pick(data *placeData, patient presenter.PatientRecord) (err error) {
	data.Patient = &patient
	data.Open, err = v.presenter.OpenOrdersFor(v.ctx, v.actor().Party, patient.ID)
	return err
}

// subject returns the Reference to the patient on the form, and the entry that creates or updates their record.
func (v *visit) subject(data *placeData) (*fhir.Element, []interaction.Interaction, error) {
	if err := v.checkPatientFields(); err != nil {
		return nil, nil, err
	}
	if data.Patient == nil {
		if v.field("family") == "" {
			return nil, nil, errEmpty("Family name")
		}
		known, err := v.numberedPatient()
		if err != nil {
			return nil, nil, err
		}
		if known == nil {
			return v.addPatient(data)
		}
		if err := v.pick(data, *known); err != nil {
			return nil, nil, err
		}
		if phone := v.field("phone"); phone != "" && len(known.Phones) > 0 && !slices.Contains(known.Phones, phone) {
			v.c.Request.Form.Set("phone-was", known.Phones[0]) // As if they had been picked, and their number corrected.
		}
	}
	stored := data.Patient.Resource
	updated := v.withContact(stored.Clone())
	switch {
	case updated.Equal(stored.Element):
		return stored.Ref().Element(), nil, nil
	case data.Patient.Keeper.ID != v.actor().Party:
		return nil, nil, fhir.Errorf(fhir.Forbidden, "Only %s can change this patient's record. Put the new details in the note.",
			presenter.Isolate(data.Patient.Keeper.Name))
	default:
		return stored.Ref().Element(), []interaction.Interaction{{
			Kind: interaction.Update, Type: "Patient", ID: stored.ID(), IfMatch: text(stored.Version()), Resource: updated,
		}}, nil
	}
}

func (v *visit) checkPatientFields() error {
	born, phone := v.field("born"), v.field("phone")
	span, isDate := fhir.ParseSpan(born, v.Store.Zone())
	digits := len(slices.DeleteFunc([]rune(phone), func(r rune) bool { return !unicode.IsDigit(r) }))
	switch now := v.presenter.Now; {
	case born != "" && (!isDate || len(born) > len(time.DateOnly)):
		return fhir.Errorf(fhir.Invalid, "The date of birth is %s, which is no date. Nothing was ordered.", fhir.Quote(born))
	case born != "" && span.Low.After(now):
		return fhir.Errorf(fhir.Invalid, "The date of birth, %s, is in the future. Check the year. Nothing was ordered.", born)
	case born != "" && span.High.Before(now.AddDate(-oldestAge, 0, 0)):
		return fhir.Errorf(fhir.Invalid, "The date of birth, %s, is more than %d years ago. Check the year. Nothing was ordered.", born,
			oldestAge)
	case v.field("sex") != "" && !slices.Contains(sexes, v.field("sex")):
		return fhir.Errorf(fhir.Invalid, "The sex is %s; it must be one of %s.", fhir.Quote(v.field("sex")), strings.Join(sexes, ", "))
	case phone != "" && phone != v.field("phone-was") && digits < 3:
		return fhir.Errorf(fhir.Invalid, "The phone number is %s, which cannot be dialled. Nothing was ordered.", fhir.Quote(phone))
	default:
		return nil
	}
}

// withContact gives a Patient the sex and the phone number on the form. A number that was shown there and is now gone
// is kept as an old one.
func (v *visit) withContact(patient *fhir.Resource) *fhir.Resource {
	if sex := v.field("sex"); sex != "" && sex != v.field("sex-was") {
		patient.Set("gender", fhir.Text(sex))
	}
	phone, was, points := v.field("phone"), v.field("phone-was"), patient.All("telecom")
	if phone == was {
		return patient
	}
	index := func(number string) int {
		return slices.IndexFunc(points, func(point *fhir.Element) bool {
			return point.Get("system").String() == "phone" && point.Get("value").String() == number && point.Get("use").String() != "old"
		})
	}
	if i := index(was); i >= 0 && was != "" {
		points[i] = points[i].With("use", fhir.Text("old"))
	}
	if phone != "" && index(phone) < 0 {
		points = slices.Insert(points, 0, fhir.Object(fhir.Field("system", fhir.Text("phone")), fhir.Field("value", fhir.Text(phone))))
	}
	return patient.Set("telecom", fhir.List(points...))
}

// numberedPatient returns the party's own patient who has the number on the form, or nil.
func (v *visit) numberedPatient() (*presenter.PatientRecord, error) {
	number := v.field("number")
	if number == "" {
		return nil, nil
	}
	known, err := v.presenter.PatientsNumbered(v.ctx, v.actor().Party, number)
	if err != nil || len(known) == 0 {
		return nil, err
	}
	if len(known) > 1 {
		return nil, fhir.Errorf(fhir.Conflict, "%d of your patients have the number %s. Find the one that you mean with the search above.",
			len(known), fhir.Quote(number))
	}
	// A slip of one digit must not order for somebody else.
	if patient := known[0]; !v.describes(patient) || !agree(v.field("sex"), patient.Sex) {
		return nil, fhir.Errorf(fhir.Conflict, "The number %s belongs to %s, born %s. Check the number, name, date of birth and sex.",
			fhir.Quote(number), presenter.Isolate(fhir.Plain(patient.Resource.Get("name"))),
			cmp.Or(presenter.BirthDay(patient.Born), "on an unknown date"))
	}
	return &known[0], nil
}

// agree reports whether two values are the same, as far as both are known.
func agree(a, b string) bool { return a == "" || b == "" || a == b || a == "unknown" || b == "unknown" }

// describes reports whether the name and the date of birth on the form fit a patient.
func (v *visit) describes(patient presenter.PatientRecord) bool {
	return goesBy(patient.Resource, v.field("family"), v.field("given")) && agree(v.field("born"), patient.Born)
}

// addPatient creates the patient on the form, unless the party may have a record of them already and the user has not said otherwise.
func (v *visit) addPatient(data *placeData) (*fhir.Element, []interaction.Interaction, error) {
	const mostCompared = 200
	name := v.field("family") + " " + v.field("given")
	if words := search.Words(name); len(words) > 0 {
		found, _, err := v.presenter.FindPatients(v.ctx, v.actor().Party,
			strings.Join(words[:min(len(words), 4)], " ")+" "+v.field("born"), mostCompared)
		if err != nil {
			return nil, nil, err
		}
		data.Namesakes = slices.DeleteFunc(found, func(p presenter.PatientRecord) bool {
			return p.Keeper.ID != v.actor().Party ||
				!v.describes(p)
		})
	}
	if len(data.Namesakes) > 0 && v.field("patient") != newPatient {
		return nil, nil, fhir.Errorf(fhir.Conflict,
			"You may have this patient already. Nothing was ordered. Say below who it is, and place the order again.")
	}
	patient := fhir.New("Patient").Set("birthDate", fhir.Text(v.field("born"))).
		Add("name", fhir.Object(fhir.Field("family", fhir.Text(v.field("family"))), fhir.Field("given", fhir.List(fhir.Text(v.field("given"))))))
	create := createEntry(v.withContact(patient), "patient", 0)
	if number := v.field("number"); number != "" {
		id := fhir.Identifier{System: systemLocalPatient + string(v.actor().Party), Value: number}
		patient.Add("identifier", id.Element())
		create.IfNoneExist = url.Values{"identifier": {id.System + "|" + search.Escape(number)}}.Encode()
	}
	return fhir.Reference(create.FullURL), []interaction.Interaction{create}, nil
}

// goesBy reports whether one of a patient's names has each of the words that were typed, whole.
func goesBy(patient *fhir.Resource, family, given string) bool {
	return slices.ContainsFunc(patient.All("name"), func(name *fhir.Element) bool {
		var have []string
		for _, part := range slices.Concat(name.All("text"), name.All("family"), name.All("given")) {
			have = append(have, search.Words(part.String())...)
		}
		if name.Get("given") == nil && name.Get("text") == nil { // There is no given name to compare with.
			have = append(have, search.Words(given)...)
		}
		typed := search.Words(family + " " + given)
		return len(typed) > 0 && !slices.ContainsFunc(typed, func(word string) bool { return !slices.Contains(have, word) })
	})
}

// Sexes lists the codes of Patient.gender.
func (page) Sexes() []string { return sexes }
