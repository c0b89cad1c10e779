package worklist

import (
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/orderloop/orderloop/internal/order"
	"github.com/orderloop/orderloop/internal/search"
)

// Query picks from one viewer's items. What is empty does not narrow it.
type Query struct {
	From, To Rank
	// Orders, unless it is nil, lists the only orders that may match.
	Orders []order.ID
	// Party is on either side.
	Party, Placer, Fulfiller order.PartyID
	Status                   order.Status
	Priority                 string
	Flag                     Flag
	Ours                     bool
	Assignee                 PersonKey
	// Words must all be found in an order, unless it is one of those that the text has Named outright.
	Words []Word
	Named []order.ID
	// OfPatient looks for the Words only in the patient's names, numbers and date of birth.
	OfPatient bool
	// After is the last item of the page before.
	After *Item
	Count int
}

// Word is one word of a search.
type Word struct {
	// Starts holds how a word of the order may begin. There are several for a date that can be read in several ways.
	Starts []string
	// Parties and People are those who have it in their names.
	Parties []order.PartyID
	People  []PersonKey
}

// In reports whether a word of the name begins with this one.
func (w Word) In(name string) bool {
	return slices.ContainsFunc(search.Words(name), func(word string) bool {
		return slices.ContainsFunc(w.Starts, func(start string) bool { return strings.HasPrefix(word, start) })
	})
}

var (
	datePattern = regexp.MustCompile(`\b(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}|` +
		`\d\d?[/.]\d\d?[/.]\d\d|\d\d? [A-Za-z]{3,9},? \d{4}|[A-Za-z]{3,9} \d\d?,? \d{4})\b`)
	dateLayouts = []string{"2006 1 2", "2 1 2006", "1 2 2006", "2 Jan 2006", "2 January 2006", "Jan 2 2006", "January 2 2006"}
)

// ReadWords splits what was typed into words. A date is one word, and stands for a date of birth.
func ReadWords(typed string) (words []Word) {
	rest := datePattern.ReplaceAllStringFunc(strings.Join(strings.Fields(typed), " "), func(text string) string {
		var date Word
		for _, spelled := range withCenturies(search.Words(text)) {
			for _, layout := range dateLayouts {
				day, err := time.Parse(layout, spelled)
				if err == nil && !slices.Contains(date.Starts, day.Format(time.DateOnly)) {
					date.Starts = append(date.Starts, day.Format(time.DateOnly))
				}
			}
		}
		if date.Starts == nil {
			return text
		}
		words = append(words, date)
		return " "
	})
	for _, word := range search.Words(rest) {
		words = append(words, Word{Starts: []string{word}})
	}
	return words
}

// withCenturies joins the three parts of a date. A year of two digits may be in either century.
func withCenturies(parts []string) []string {
	if slices.ContainsFunc(parts, func(part string) bool { return len(part) == len("2006") && part[0] <= '9' }) {
		return []string{strings.Join(parts, " ")}
	}
	dayAndMonth, year := parts[0]+" "+parts[1], parts[2]
	return []string{dayAndMonth + " 19" + year, dayAndMonth + " 20" + year}
}
