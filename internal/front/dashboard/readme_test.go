package dashboard_test

import (
	"bufio"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/chromedp/chromedp"
)

const repository = "../../.."

// shell prepares a script as a user would run it: in the repository, and with no profile.
func shell(t *testing.T, script string) *exec.Cmd {
	command := exec.Command("bash", "-e", "-c", script)
	command.Dir, command.Env = repository, append(os.Environ(), "TMPDIR="+t.TempDir(), "RINGSTORE_PROFILE=")
	return command
}

// runSwarm runs a command line until the test ends, and returns the advice that it prints.
func runSwarm(t *testing.T, line string) string {
	command := shell(t, line)
	command.Stderr, command.SysProcAttr = t.Output(), &syscall.SysProcAttr{Setpgid: true}
	out, err := command.StdoutPipe()
	must(t, err)
	must(t, command.Start())
	t.Cleanup(func() {
		// Like Ctrl-C, this reaches both "go run" and the program.
		must(t, syscall.Kill(-command.Process.Pid, syscall.SIGINT))
		_ = command.Wait() // "go run" reports the interrupt as a failure
	})
	var advice strings.Builder
	for lines := bufio.NewScanner(out); lines.Scan(); {
		if advice.WriteString(lines.Text() + "\n"); strings.HasPrefix(lines.Text(), "Ctrl-C") {
			return advice.String()
		}
	}
	t.Fatalf("the swarm ended after printing:\n%s", &advice)
	return ""
}

// linesOf returns what matches a pattern in a text, which something must.
func linesOf(t *testing.T, text, pattern string) string {
	t.Helper()
	found := regexp.MustCompile("(?m)"+pattern).FindAllString(text, -1)
	if len(found) == 0 {
		t.Fatalf("nothing matches %s in:\n%s", pattern, text)
	}
	return strings.Join(found, "\n") + "\n"
}

func TestReadmeFromSwarmToADownload(t *testing.T) {
	skipUnlessLong(t)
	t.Parallel()
	b := openTab(t)
	text, err := os.ReadFile(filepath.Join(repository, "README.md"))
	must(t, err)
	readme := string(text)
	advice := runSwarm(t, linesOf(t, readme, `^go run .* swarm\b`))

	b.do(chromedp.Navigate(strings.TrimSpace(linesOf(t, advice, `http://\S+#sign-in=\S+`))))
	b.see("#health", "ready for its first bucket")
	b.press("Create a bucket")
	b.typeIn("bucket", "first")
	b.confirm("Create")
	b.until("the first step to be done", func() bool { return b.count(".steps .done") == "1" })
	b.press("Create a key")
	b.typeIn("name", "laptop\r")
	b.see("dialog", "not shown again")
	shown := strings.Split(b.eval("[...document.querySelectorAll('dialog input')].map((box) => box.value)"), ",")
	key, endpoint := aws.Credentials{AccessKeyID: shown[0], SecretAccessKey: shown[1]}, shown[2]
	b.confirm("Close")
	b.until("the second step to be done", func() bool { return b.count(".steps .done") == "2" })
	b.press("Upload a file")
	b.see("#objects", "Nothing is here")
	b.upload("hello.txt", "hello, ring")
	b.download("hello.txt", "hello, ring")

	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, presign(endpoint, key, "/first/hello.txt"), nil)
	must(t, err)
	if got := fetch(t, request); got != "hello, ring" {
		t.Errorf("over S3, the new key reads %q", got)
	}

	secondTerminal := linesOf(t, advice, `^  (ringstore\(\)|export RINGSTORE_PROFILE).*`) + linesOf(t, readme, `^ringstore .*`)
	if out, err := shell(t, secondTerminal).CombinedOutput(); err != nil {
		t.Fatalf("%s\nfails with %v:\n%s", secondTerminal, err, out)
	}
	b.do(chromedp.Navigate(endpoint))
	b.see("#health", "Your data is safe")
	b.until("the first steps to go", func() bool { return b.count("#first-steps[hidden]") == "1" })
	b.press("photos")
	b.download("readme", readme)
}
