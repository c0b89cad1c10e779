package e2e

import (
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	. "github.com/orderloop/orderloop/internal/apitest"
)

func matches(pattern string, in []byte) (found []string) {
	for _, match := range regexp.MustCompile(pattern).FindAllSubmatch(in, -1) {
		found = append(found, string(match[len(match)-1]))
	}
	return found
}

func TestTheDeploymentFilesUseOnlyFlagsAndMetricsThatExist(t *testing.T) {
	s, help := newScene(t), succeeds(t, "serve", "--help")
	var flags []string
	for _, path := range append(Must(filepath.Glob("../deploy/kubernetes/*")), "../deploy/Dockerfile", "../deploy/compose.yaml", "../deploy/orderloop.service") {
		data := ReadFile(t, path)
		for _, name := range matches(`ORDERLOOP_(\w+)`, data) {
			flags = append(flags, strings.ReplaceAll(strings.ToLower(name), "_", "-"))
		}
		for _, line := range matches(`\bserve\b.*`, data) {
			flags = append(flags, matches(`--([a-z-]+)`, []byte(line))...)
		}
	}
	require.Contains(t, flags, "drain")
	for _, flag := range flags {
		require.Contains(t, help, " --"+flag+" ")
	}
	succeeds(t, "config", "check", "--config", "../deploy/kubernetes/config.yaml")

	s.Ordered("accept")
	alerts, metrics := ReadFile(t, "../deploy/alerts.yaml"), string(s.Operator().Get("/metrics").Body)
	require.NotEmpty(t, matches(`orderloop_\w+`, alerts))
	for _, name := range matches(`orderloop_\w+`, alerts) {
		require.Regexp(t, `(?m)^`+name+`[ {]`, metrics)
	}
	for _, name := range matches(`alert: (\w+)`, alerts) {
		require.Contains(t, string(ReadFile(t, "../docs/operations.md")), "`"+name+"`")
	}
}
