package inbound

import (
	"slices"
	"strconv"
	"strings"

	"github.com/orderloop/orderloop/internal/fhir"
	"github.com/orderloop/orderloop/internal/meaning"
	"github.com/orderloop/orderloop/internal/order"
)

// receivedFromURL is the extension on a note that came from a party, so that it is not sent back.
const receivedFromURL = "urn:orderloop:received-from"

// BidSelectedNote is written on a fulfiller's own Task when the placer selects its bid.
const BidSelectedNote = "Your bid is selected."

const resultChangedNote = "A result has changed. Read it again. Revision "

// ResultChangedNote tells a placer to read the outputs again. Each revision has a note of its own.
func ResultChangedNote(revision int) *fhir.Element {
	return fhir.Object(fhir.Field("text", fhir.Text(resultChangedNote+strconv.Itoa(revision)+".")))
}

// isPlacersSignal and isFulfillersSignal tell the notes that the exchange writes on a partner's Task for that side, and not on ours.
func isPlacersSignal(text string) bool {
	return text == order.NoticeAmended.Text() || text == BidSelectedNote
}

func isFulfillersSignal(text string) bool { return strings.HasPrefix(text, resultChangedNote) }

// sameNote lets a server trim a note, write its time in another way, or give it one.
func sameNote(a, b *fhir.Element) bool {
	untimed := a.Get("time") == nil || b.Get("time") == nil
	return meaning.SameWords(a.Get("text").String(), b.Get("text").String()) &&
		(untimed || meaning.SameTime(a.Get("time").String(), b.Get("time").String()))
}

// NewNotes returns those of the notes that a Task does not have, whoever is named as their author.
func NewNotes(task *fhir.Resource, notes []*fhir.Element) []*fhir.Element {
	return slices.DeleteFunc(slices.Clone(notes), func(note *fhir.Element) bool {
		return slices.ContainsFunc(task.All("note"), func(have *fhir.Element) bool { return sameNote(have, note) })
	})
}

// addNotes takes in the partner's new notes. Those that are echoes of our own signals are left.
func (tr *Translator) addNotes(to, local, remote *fhir.Resource, isEcho func(text string) bool) {
	extension := fhir.Object(fhir.Field("url", fhir.Text(receivedFromURL)), fhir.Field("valueString", fhir.Text(string(tr.party))))
	for _, note := range NewNotes(local, remote.All("note")) {
		if !isEcho(note.Get("text").String()) {
			to.Add("note", to.Borrow(remote, note).With("extension", fhir.List(extension)))
		}
	}
}

// IsNoteFrom reports whether a note was copied from a party's own Task.
func IsNoteFrom(note *fhir.Element, party order.PartyID) bool {
	return note.First("extension.url").String() == receivedFromURL && note.First("extension.valueString").String() == string(party)
}
