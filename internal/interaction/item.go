package interaction

import "github.com/orderloop/orderloop/internal/fhir"

// OfItem makes a warning say which entry of a message it is about.
func OfItem(position int, warning fhir.Issue) fhir.Issue {
	warning.Path, warning.Message = EntryPath(position), EntryPath(position)+": "+warning.Message
	return warning
}
