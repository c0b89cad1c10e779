package search

import (
	"encoding/base64"
	"encoding/json"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/orderloop/orderloop/internal/fhir"
)

// CursorParam carries a Cursor in a paging link.
const CursorParam = "_cursor"

// Cursor is the position after the last row of a page. It gives no access: the
// next page is a search like any other.
type Cursor struct {
	// Values holds the row's value for each sort, and Key breaks ties.
	Values []string  `json:"v,omitempty"`
	Key    uuid.UUID `json:"k"`
	// Updated and Version place a row in time, for _lastUpdated and for history.
	Updated time.Time `json:"u,omitzero"`
	Version int32     `json:"n,omitempty"`
	// Settled is the first page's watermark, which every later page repeats.
	Settled time.Time `json:"s,omitzero"`
}

// String encodes the cursor for a URL.
func (c Cursor) String() string {
	data, _ := json.Marshal(c) //nolint:errchkjson // Its times come from the database, so they are in range.
	return base64.RawURLEncoding.EncodeToString(data)
}

// ParseCursor decodes a cursor for a search with the given number of sorts.
func ParseCursor(text string, sorts int) (*Cursor, error) {
	var c Cursor
	data, err := base64.RawURLEncoding.DecodeString(text)
	if err != nil || json.Unmarshal(data, &c) != nil || len(c.Values) != sorts ||
		slices.ContainsFunc(c.Values, func(value string) bool { return !fhir.IsText(value) }) {
		return nil, fhir.Errorf(fhir.Unreadable, "%s is not from this search. Follow the Bundle's next link as it is.", CursorParam)
	}
	return &c, nil
}
