package e2e

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

// needNode is for the tests that use the JavaScript packages in fhirkit, which make test installs where there is npm.
func needNode(t *testing.T) {
	t.Helper()
	_, err := os.Stat("fhirkit/node_modules")
	Need(t, err == nil, "install Node.js 20 or later, with npm")
}

func TestAnUnchangedFHIRKitClientWorks(t *testing.T) {
	needNode(t)
	s := newScene(t)
	node := exec.CommandContext(t.Context(), "node", "fhirkit/order.js")
	node.Env = append(os.Environ(), "BASE_URL="+shared.URL+"/fhir", "CLINIC_TOKEN="+s.Clinic.Token, "LAB_TOKEN="+s.Lab.Token, "LAB="+s.Lab.Org())
	output, err := node.CombinedOutput()
	require.NoError(t, err, "%s", output)
	require.Len(t, s.Clinic.Search("Task?status=completed"), 1)
}

// It links the program again, and so runs by itself.
func TestTheREADMEsCommandsRunAsWritten(t *testing.T) {
	NeedPrograms(t, "bash", "curl", "jq")
	var blocks []string
	for _, match := range regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllSubmatch(ReadFile(t, "../README.md"), -1) {
		blocks = append(blocks, string(match[1]))
	}
	require.Len(t, blocks, 3)
	require.Equal(t, "make test\n", blocks[1], "which is what is running now")

	// A clone of its own keeps the demo's data out of the project's folder.
	clone, project := t.TempDir(), filepath.Dir(Must(os.Getwd()))
	for _, name := range strings.Fields("go.mod go.sum activities api cmd console examples internal worker workflows") {
		require.NoError(t, os.Symlink(filepath.Join(project, name), filepath.Join(clone, name)))
	}
	shell := func(script string, env ...string) *exec.Cmd {
		cmd := exec.CommandContext(context.Background(), "bash", "-euo", "pipefail", "-c", script)
		cmd.Dir, cmd.Env, cmd.SysProcAttr = clone, slices.Concat(command().Env, env), &syscall.SysProcAttr{Setpgid: true}
		return cmd
	}
	p, err := spawn(shell(blocks[0], "ORDERLOOP_LISTEN=127.0.0.1:0", "ORDERLOOP_NO_DOWNLOAD=true"))
	require.NoError(t, err)
	defer func() {
		_ = syscall.Kill(-p.cmd.Process.Pid, syscall.SIGINT) // To the whole group, as Ctrl-C is.
		<-p.exited
	}()
	s, err := p.await(filepath.Join(clone, ".orderloop"))
	require.NoError(t, err)

	// Port 8080 may be somebody else's, so curl is told where this server is.
	curlrc := `connect-to = "::` + strings.TrimPrefix(s.URL, "http://") + "\"\nnoproxy = \"*\"\n"
	require.NoError(t, os.WriteFile(filepath.Join(clone, ".curlrc"), []byte(curlrc), 0o600))
	output, err := shell(blocks[2], "CURL_HOME="+clone).CombinedOutput()
	require.NoError(t, err, "%s", output)
	require.Equal(t, "accepted\nin-progress\ncompleted\ncompleted\n", string(output))

	suggested := regexp.MustCompile(`(?m)^  curl .*$`).FindAllString(p.said(), -1)
	require.Len(t, suggested, 2)
	output, err = shell(strings.Join(suggested, "\n"), "CURL_HOME="+clone).Output()
	require.NoError(t, err)
	require.Regexp(t, `(?s)"token":"olp_.*"status": "requested"`, string(output))
}
