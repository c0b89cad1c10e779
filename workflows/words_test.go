package workflows

import (
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/orderloop/orderloop/internal/order"
)

func TestEveryActionOfAPartyHasANamedSignalAndASummary(t *testing.T) {
	paths, err := filepath.Glob("../internal/order/*.go")
	require.NoError(t, err)
	onlyInProvenance := []order.Action{order.Escalated, order.Reviewed, order.Booking}
	var actions []string
	for _, path := range paths {
		source, err := os.ReadFile(path)
		require.NoError(t, err)
		for _, match := range regexp.MustCompile(`\w +Action = "(.+)"`).FindAllSubmatch(source, -1) {
			if !slices.Contains(onlyInProvenance, order.Action(match[1])) {
				actions = append(actions, string(match[1]))
			}
		}
	}
	require.ElementsMatch(t, actions, slices.Collect(maps.Keys(signalSummaries)))
}
