package config_test

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"

	"github.com/orderloop/orderloop/internal/config"
)

func TestEachMistakeIsNamedWithItsLine(t *testing.T) {
	policy := func(rest string) string { return "policies:\n  - name: a\n    " + rest }
	accept := func(steps string) string { return policy("deadlines:\n      accept: " + steps) }
	for text, want := range map[string]string{
		"timezone: UTC\npolices: []":                                   "line 2: unknown key polices",
		"timezone: UTC\ntimezone: UTC":                                 "line 2: timezone is given twice",
		"timezone: Local":                                              "line 1: \"Local\" is not a time zone",
		"workdays: []":                                                 "line 1: the list is empty",
		"workdays: [monday]":                                           "line 1: \"monday\" must be one of",
		"holidays: [UK]":                                               "GB",
		"- timezone":                                                   "line 1: expected keys",
		"timezone: UTC\n---\ntimezone: UTC":                            "more than one",
		"policies:\n\t- name: a":                                       "line 2",
		policy("match: {priority: [urgent]}"):                          "line 2: a policy needs deadlines",
		policy("match: {priority: [high]}"):                            "line 3: \"high\" must be one of routine",
		policy("match: {type: Referral}"):                              "ServiceRequest",
		policy("match: {placer: Organization/gp}"):                     "not a party's id",
		policy("match: {code: []}"):                                    "line 3: the list is empty",
		policy("deadlines: {finish: []}"):                              "line 3: unknown key finish",
		accept("[]"):                                                   "line 4: the list is empty",
		accept("[{after: 4, do: remind}]"):                             "line 4: \"4\" is not a length of time",
		accept("[{after: 4h, do: cancel}]"):                            "line 4: \"cancel\" must be one of",
		accept("[{after: 4h}]"):                                        "needs after and do",
		accept("[{after: 4h, do: remind, to: gp}]"):                    "only an escalation",
		accept("[{after: 4h, do: remind, repeat: 0s}]"):                "time between repeats",
		accept("[{after: 4h, do: remind, repeat: true}]"):              "not a length of time",
		accept("[{after: 4h, do: remind}, {after: 1h, do: escalate}]"): "comes before",
		accept("[{after: 1h, do: remind, repeat: 1h}, {after: 4h, do: escalate}]"): "only the last",
		"broker: [{name: a}, {name: a}]":                                           "a name of its own",
		"broker: [{name: a, match: {fulfiller: lab}}]":                             "unknown key fulfiller",
	} {
		_, err := config.Parse([]byte(text))
		require.ErrorContains(t, err, want, text)
	}
}

func TestTheManualsExamplesAreValidHoweverTheyAreSaved(t *testing.T) {
	page, err := os.ReadFile("../../docs/deadlines.md")
	require.NoError(t, err)
	examples := regexp.MustCompile("(?s)```yaml\n(.*?)```").FindAllStringSubmatch(string(page), -1)
	require.NotEmpty(t, examples)
	for _, example := range examples {
		want, err := config.Parse([]byte(example[1]))
		require.NoError(t, err)
		wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(example[1])
		require.NoError(t, err)
		for _, saved := range []string{"\uFEFF" + example[1], strings.ReplaceAll(example[1], "\n", "\r\n"), wide, "---\n" + example[1]} {
			got, err := config.Parse([]byte(saved))
			require.NoError(t, err)
			require.Equal(t, []any{want.Zone, want.Policy.Rules, want.Policy.Brokers}, []any{got.Zone, got.Policy.Rules, got.Policy.Brokers})
		}
	}
}

func TestALadderThatFallsSilentIsWarnedOf(t *testing.T) {
	builtIn, err := config.Parse(nil)
	require.NoError(t, err)
	require.Empty(t, builtIn.Policy.Warnings())
	site, err := config.Parse([]byte(`policies: [{name: once, deadlines: {accept: [{after: 1h, do: escalate}], start: [{after: 1h, do: remind, repeat: 1h}]}}]`))
	require.NoError(t, err)
	require.Len(t, site.Policy.Warnings(), 1)
	require.Contains(t, site.Policy.Warnings()[0], "In the policy once, the last step of accept has no repeat")
}
