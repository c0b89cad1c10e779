package postgres

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"syscall"
	"time"
)

// cluster is a data folder that is ready for PostgreSQL's programs.
type cluster struct {
	Config
	installation
	// account is the user to run as, or nil to run as ourselves.
	account *syscall.Credential
	// folder is Dir, open and locked. Every process of the server inherits it,
	// so the lock is free only once the last of them has gone.
	folder *os.File
}

func openCluster(ctx context.Context, config Config) (c *cluster, err error) {
	c = &cluster{Config: config}
	if c.Dir, err = filepath.Abs(c.Dir); err != nil {
		return nil, err
	}
	if c.account, err = unprivileged(); err != nil {
		return nil, err
	}
	if err := os.MkdirAll(c.Dir, 0o700); err != nil {
		return nil, err
	}
	version, _ := os.ReadFile(filepath.Join(c.Dir, "data", "PG_VERSION"))
	if c.installation, err = c.Binaries.find(ctx, firstNumber(string(version))); err != nil {
		return nil, err
	}
	if c.folder, err = os.Open(c.Dir); err == nil {
		if err = c.outliveLeftovers(ctx); err == nil {
			err = c.own()
		}
	}
	if err != nil {
		c.close()
		return nil, err
	}
	return c, nil
}

func (c *cluster) close() {
	_ = c.folder.Close()
	if c.release != nil {
		_ = c.release()
	}
}

// unprivileged returns the account for PostgreSQL, which refuses to run as root.
func unprivileged() (*syscall.Credential, error) {
	if os.Geteuid() != 0 {
		return nil, nil
	}
	for _, name := range []string{"postgres", "nobody"} {
		if account, err := user.Lookup(name); err == nil {
			uid, errUID := strconv.ParseUint(account.Uid, 10, 32)
			gid, errGID := strconv.ParseUint(account.Gid, 10, 32)
			if errUID == nil && errGID == nil {
				return &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}, nil
			}
		}
	}
	return nil, errors.New("PostgreSQL does not run as root, and there is no user postgres or nobody; create one, or run as another user")
}

// own hands the folder to PostgreSQL's account. A folder that root has copied or restored is root's.
func (c *cluster) own() error {
	if c.account == nil {
		return nil
	}
	root, err := os.OpenRoot(c.Dir)
	if err != nil {
		return err
	}
	defer func() { _ = root.Close() }()
	return fs.WalkDir(root.FS(), ".", func(path string, _ fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		return root.Lchown(path, int(c.account.Uid), int(c.account.Gid))
	})
}

// outliveLeftovers waits until the server of a process that was killed has gone.
func (c *cluster) outliveLeftovers(ctx context.Context) error {
	pidFile := filepath.Join(c.Dir, "data", "postmaster.pid")
	content, _ := os.ReadFile(filepath.Clean(pidFile))
	pid := firstNumber(string(content))
	deadline := time.After(time.Minute)
	for first := true; ; first = false {
		err := syscall.Flock(int(c.folder.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
		if !errors.Is(err, syscall.EWOULDBLOCK) { // Some network file systems cannot lock a folder. PostgreSQL's own check then stands alone.
			if err == nil && pid > 0 && !mayBePostgres(pid) {
				_ = os.Remove(pidFile) // PostgreSQL would take whatever has that process id now for itself.
			}
			return nil
		}
		if first && pid > 0 {
			stopOrphan(pid)
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-deadline:
			return fmt.Errorf("a PostgreSQL from an earlier start is still running on %s (process %d); stop it", c.Dir, pid)
		case <-time.After(25 * time.Millisecond):
		}
	}
}

// inside returns the path by which PostgreSQL's programs reach a file in the folder.
func (c *cluster) inside(name string) string {
	if c.account != nil && inheritedFolder != "" {
		// The account may not be allowed through the folders above, such as root's home.
		return filepath.Join(inheritedFolder, name)
	}
	return filepath.Join(c.Dir, name)
}

func (c *cluster) command(ctx context.Context, program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, filepath.Join(c.bin, program), args...) //nolint:gosec // PostgreSQL's own program, with our arguments.
	cmd.Dir, cmd.Env = "/", []string{"PATH=" + c.bin + ":/usr/bin:/bin", "LC_ALL=C", "TZ=UTC"}
	cmd.Stdout, cmd.Stderr, cmd.ExtraFiles = c.Log, c.Log, []*os.File{c.folder}
	// In a group of its own, Ctrl-C reaches only us, and the database stops last.
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: c.account, Setpgid: true}
	dieWithParent(cmd.SysProcAttr)
	return cmd
}

// initialise creates the cluster under another name and renames it, so that one that exists is whole.
func (c *cluster) initialise(ctx context.Context) error {
	data, draft, secret := filepath.Join(c.Dir, "data"), filepath.Join(c.Dir, "data.new"), filepath.Join(c.Dir, "password.new")
	if _, err := os.Stat(data); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	defer func() { _ = os.Remove(secret) }()
	if err := errors.Join(os.RemoveAll(draft), os.WriteFile(secret, []byte(c.Password), 0o600), c.own()); err != nil {
		return err
	}
	initdb := c.command(ctx, "initdb", "--pgdata", c.inside("data.new"), "--username", User, "--pwfile", c.inside("password.new"),
		"--auth", "scram-sha-256", "--encoding", "UTF8", "--locale", "C")
	initdb.Cancel = func() error { return syscall.Kill(-initdb.Process.Pid, syscall.SIGKILL) }
	if err := initdb.Run(); err != nil {
		return fmt.Errorf("create the database with %s: %w; the end of %s:\n%s", initdb.Path, err, c.Log.Name(), tail(c.Log.Name()))
	}
	return errors.Join(os.Rename(draft, data), c.folder.Sync())
}
