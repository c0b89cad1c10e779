package apitest

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

// Skip skips a test that lacks something, and notes what to do about that in the file that make test prints at its end.
func Skip(t *testing.T, remedy string) {
	t.Helper()
	if path := os.Getenv("ORDERLOOP_TEST_SKIPPED"); path != "" {
		file, err := os.OpenFile(filepath.Clean(path), os.O_APPEND|os.O_CREATE|os.O_WRONLY, 0o600)
		require.NoError(t, err)
		_, err = fmt.Fprintf(file, "  %s: %s\n", t.Name(), remedy)
		require.NoError(t, errors.Join(err, file.Close()))
	}
	t.Skip(remedy)
}

// Need skips a test unless it has a tool. In CI, which installs every tool, it fails the test.
func Need(t *testing.T, have bool, remedy string) {
	t.Helper()
	if !have {
		require.Empty(t, os.Getenv("CI"), remedy)
		Skip(t, remedy)
	}
}

// NeedPrograms is Need for programs on the PATH.
func NeedPrograms(t *testing.T, names ...string) {
	t.Helper()
	for _, name := range names {
		_, err := exec.LookPath(name)
		Need(t, err == nil, "install "+name)
	}
}

// CorpusFile returns the path of a public sample file, or skips the test if there is no folder of them.
func CorpusFile(t *testing.T, name string) string {
	t.Helper()
	folder := os.Getenv("ORDERLOOP_TEST_SAMPLES")
	if folder == "" {
		Skip(t, "set ORDERLOOP_TEST_SAMPLES to a folder that holds corpus/, the public FHIR samples")
	}
	return filepath.Join(folder, "corpus", name)
}
