package scope

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func lettersOn(s Set, resourceType string) (letters string) {
	for _, letter := range All {
		if s.Allows(resourceType, Permission(letter)) {
			letters += string(letter)
		}
	}
	return letters
}

func TestScopesGrantWhatTheySayAndNoMore(t *testing.T) {
	for text, want := range map[string][2]string{ // On Task, and on Patient.
		"":                                   {"", ""},
		"openid profile launch":              {"", ""},
		"system/*.*":                         {"cruds", "cruds"},
		"system/*.read":                      {"rs", "rs"},
		"system/Task.write user/Patient.r":   {"cud", "r"},
		"system/Task.cu system/*.s":          {"cus", "s"},
		"patient/*.cruds":                    {"", ""},
		"system/Task.rs?status=requested":    {"", ""},
		"system/Task.sr system/Task. Task.r": {"", ""},
	} {
		set, _ := Parse(text)
		require.Equal(t, want, [2]string{lettersOn(set, "Task"), lettersOn(set, "Patient")}, text)
	}
	limited, ignored := Parse("system/Task.cru system/Tusk.r")
	require.Equal(t, []string{"system/Tusk.r"}, ignored)
	require.Equal(t, "r", lettersOn(limited.WithoutWrites(), "Task"))
	require.Empty(t, lettersOn(limited, AnyType))
	require.Equal(t, "cruds rs", lettersOn(Set{}, "Task")+" "+lettersOn(Set{}.WithoutWrites(), "Task"))
}
