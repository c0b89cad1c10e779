package e2e

import (
	"encoding/json"
	"flag"
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

var recordAs = flag.String("record", "", "add histories to workflows/testdata, under this version's name")

// A worker's identity is its process id and the name of its host.
var workerIdentity = regexp.MustCompile(`"identity": "[^"]*"`)

// keepForReplay adds a history to those that every later version of the workflow must replay. None is ever overwritten.
func keepForReplay(t *testing.T, name string, history Doc) {
	t.Helper()
	path := filepath.Join("..", "workflows", "testdata", *recordAs+"-"+name+".json")
	if _, err := os.Stat(path); *recordAs == "" || err == nil {
		return
	}
	data, err := json.MarshalIndent(history, "", " ")
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(path, workerIdentity.ReplaceAll(data, []byte(`"identity": "test"`)), 0o600))
}
