package postgres

import (
	"context"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"

	embeddedpostgres "github.com/fergusstrange/embedded-postgres/v2"
)

// oldest is the oldest major version of PostgreSQL that Orderloop runs on.
const oldest = 14

// downloads lists the builds whose checksums the library holds. A new cluster gets the first.
var downloads = []embeddedpostgres.PostgresVersion{embeddedpostgres.V17, embeddedpostgres.V18, embeddedpostgres.V16, embeddedpostgres.V15}

// Binaries says where PostgreSQL's programs may come from.
type Binaries struct {
	// Search lists the folders to look in.
	Search []string
	// NoDownload forbids a download when none of them has PostgreSQL.
	NoDownload bool
	// Mirror replaces the library's download site. The checksums stay the same.
	Mirror string
	// Cache is where downloads are kept.
	Cache string
	// Announce is told before a download begins.
	Announce func(message string)
}

// Installed lists the folders in which systems put PostgreSQL's programs.
func Installed() []string {
	var folders []string
	if initdb, err := exec.LookPath("initdb"); err == nil {
		if target, err := filepath.EvalSymlinks(initdb); err == nil {
			folders = append(folders, filepath.Dir(target))
		}
	}
	for _, pattern := range []string{
		"/usr/lib/postgresql/*/bin", "/usr/pgsql-*/bin", "/usr/libexec/postgresql*", "/usr/local/pgsql/bin",
		"/opt/homebrew/opt/postgresql*/bin", "/usr/local/opt/postgresql*/bin", "/Applications/Postgres.app/Contents/Versions/*/bin",
	} {
		matches, _ := filepath.Glob(pattern)
		slices.Reverse(matches)
		folders = append(folders, matches...)
	}
	return folders
}

// DefaultCache returns a folder for downloads that PostgreSQL's account can reach.
func DefaultCache() string {
	cache, err := os.UserCacheDir()
	if os.Geteuid() == 0 || err != nil {
		cache = "/var/cache"
	}
	return filepath.Join(cache, "orderloop-postgres")
}

type installation struct {
	bin     string
	release func() error
}

// Ensure makes sure that there are programs to start a new cluster with, as Start would.
func (b Binaries) Ensure(ctx context.Context) error {
	found, err := b.find(ctx, 0)
	if err != nil || found.release == nil {
		return err
	}
	return found.release()
}

// find returns programs of the given major version, or of any that will do if it is 0.
func (b Binaries) find(ctx context.Context, major int) (installation, error) {
	fits := func(version int) bool { return version >= oldest && (major == 0 || version == major) }
	for _, folder := range b.Search {
		if folder, err := filepath.Abs(folder); err == nil && fits(versionIn(ctx, folder)) {
			return installation{bin: folder}, nil
		}
	}
	i := slices.IndexFunc(downloads, func(v embeddedpostgres.PostgresVersion) bool { return fits(firstNumber(string(v))) })
	if i < 0 {
		return installation{}, errInstall(major, "there is no download of that version")
	}
	request := embeddedpostgres.BinaryRequest{Version: downloads[i], GOOS: runtime.GOOS, GOARCH: runtime.GOARCH}
	provider := embeddedpostgres.DownloadProvider{CacheDir: b.Cache, BaseURL: b.Mirror, Offline: true}
	got, err := provider.Acquire(ctx, request)
	if err != nil && b.NoDownload {
		return installation{}, errInstall(major, "--no-download forbids fetching it")
	}
	if err != nil {
		b.Announce(fmt.Sprintf("PostgreSQL is not installed. Downloading %s into %s, and checking its SHA-256. --no-download forbids this.", request.Version, b.Cache))
		provider.Offline = false
		if got, err = provider.Acquire(ctx, request); err != nil {
			return installation{}, errInstall(major, "the download failed: "+err.Error())
		}
	}
	return installation{filepath.Join(got.Dir, "bin"), got.Release}, shareWithAccount(b.Cache)
}

// versionIn returns the major version of the server in a folder, or 0. A
// package of client programs has no server.
func versionIn(ctx context.Context, folder string) int {
	if _, err := os.Stat(filepath.Join(folder, "initdb")); err != nil {
		return 0
	}
	output, _ := exec.CommandContext(ctx, filepath.Join(folder, "postgres"), "--version").Output() //nolint:gosec // The user's own PostgreSQL.
	return firstNumber(string(output))
}

// shareWithAccount lets the unprivileged account run what root has downloaded.
func shareWithAccount(cache string) error {
	if os.Geteuid() != 0 {
		return nil
	}
	root, err := os.OpenRoot(cache)
	if err != nil {
		return err
	}
	defer func() { _ = root.Close() }()
	return fs.WalkDir(root.FS(), ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.Type()&fs.ModeSymlink != 0 {
			return err
		}
		info, err := entry.Info()
		if err != nil {
			return err
		}
		owner := info.Mode().Perm() & 0o500
		return root.Chmod(path, info.Mode().Perm()|owner>>3|owner>>6)
	})
}

func errInstall(major int, why string) error {
	need, apt, brew := "PostgreSQL "+strconv.Itoa(oldest)+" or later", "postgresql", "postgresql@17"
	if major != 0 {
		v := strconv.Itoa(major)
		need, apt, brew = "PostgreSQL "+v+", which made this data folder,", "postgresql-"+v, "postgresql@"+v
	}
	return fmt.Errorf(`%s was not found, and %s.
Install its server programs (initdb and postgres); no service needs to run:
  Debian, Ubuntu:  apt-get install %s
  Fedora, RHEL:    dnf install postgresql-server
  macOS:           brew install %s
Or name their folder with --postgres-bin, or use existing services with --database-url and --temporal-address`, need, why, apt, brew)
}
