package postgres

import (
	"os"
	"strconv"
	"strings"
	"syscall"
)

// inheritedFolder is the path of a child's first inherited file.
const inheritedFolder = "/proc/self/fd/3"

func dieWithParent(attributes *syscall.SysProcAttr) { attributes.Pdeathsig = syscall.SIGINT }

// stopOrphan has nothing to do: the kernel told the server to stop when its parent died.
func stopOrphan(int) {}

func mayBePostgres(pid int) bool {
	stat, _ := os.ReadFile("/proc/" + strconv.Itoa(pid) + "/stat") //nolint:gosec // A number cannot leave /proc.
	return strings.Contains(string(stat), "(postgres) ") && !strings.Contains(string(stat), "(postgres) Z")
}
