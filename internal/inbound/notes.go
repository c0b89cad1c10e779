package inbound

import (
	"slices"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/order"
)

// receivedFromURL is the extension on a note that came from a party, so that it is not sent back.
const receivedFromURL = "urn:orderloop:received-from"

func noteKey(note *fhir.Element) string {
	return note.Get("time").String() + " " + note.Get("text").String()
}

// NewNotes returns those of the notes that a Task does not have, whoever is named as their author.
func NewNotes(task *fhir.Resource, notes []*fhir.Element) []*fhir.Element {
	return slices.DeleteFunc(slices.Clone(notes), func(note *fhir.Element) bool {
		return slices.ContainsFunc(task.All("note"), func(have *fhir.Element) bool { return noteKey(have) == noteKey(note) })
	})
}

func (tr *Translator) addNotes(to, local, remote *fhir.Resource) {
	extension := fhir.Object(fhir.Field("url", fhir.Text(receivedFromURL)), fhir.Field("valueString", fhir.Text(string(tr.party))))
	for _, note := range NewNotes(local, remote.All("note")) {
		to.Add("note", to.Borrow(remote, note).With("extension", fhir.List(extension)))
	}
}

// IsNoteFrom reports whether a note was copied from a party's own Task.
func IsNoteFrom(note *fhir.Element, party order.PartyID) bool {
	return note.First("extension.url").String() == receivedFromURL && note.First("extension.valueString").String() == string(party)
}
