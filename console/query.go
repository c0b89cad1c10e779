package console

import (
	"fmt"
	"maps"
	"net/url"
	"slices"
)

func text(value any) string { return fmt.Sprint(value) }

// queryString sets pairs of a parameter and its value, drops what is empty, and returns the rest with its question mark.
func queryString(values url.Values, pairs ...any) string {
	for pair := range slices.Chunk(pairs, 2) {
		values.Set(text(pair[0]), text(pair[len(pair)-1]))
	}
	maps.DeleteFunc(values, func(name string, _ []string) bool { return values.Get(name) == "" })
	if len(values) == 0 {
		return ""
	}
	return "?" + values.Encode()
}
