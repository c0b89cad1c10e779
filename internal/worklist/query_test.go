package worklist_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/orderloop/orderloop/internal/worklist"
)

func TestADateIsReadInEveryWayThatItCanBeMeant(t *testing.T) {
	for typed, want := range map[string][]string{
		"1970-03-04": {"1970-03-04"}, "4 March 1970": {"1970-03-04"}, "25/3/1970": {"1970-03-25"}, "4.3.1970": {"1970-03-04", "1970-04-03"},
		"25/3/07": {"1907-03-25", "2007-03-25"}, "4/3/70": {"1970-03-04", "1970-04-03", "2070-03-04", "2070-04-03"},
	} {
		require.Equal(t, []worklist.Word{{Starts: want}}, worklist.ReadWords(typed), typed)
	}
	require.Len(t, worklist.ReadWords("12/34/56"), 3, "it is no date")
}
