package main

import (
	"context"
	"encoding/json"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
)

// cobweb runs a command in this process.
func cobweb(t *testing.T, args ...string) (stdout, stderr string, code int) {
	var out, errs strings.Builder
	ctx, cancel := context.WithTimeout(t.Context(), testkit.Patience)
	defer cancel()
	code = execute(ctx, args, &console{In: strings.NewReader(""), Out: &out, Err: &errs})
	return out.String(), errs.String(), code
}

func configFile(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "cobweb.toml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func settingsOf(t *testing.T, args ...string) (settings map[string]any) {
	t.Helper()
	out, errs, _ := cobweb(t, append([]string{"config", "show", "--json"}, args...)...)
	if err := json.Unmarshal([]byte(out), &settings); err != nil {
		t.Fatalf("%v: %s", err, errs)
	}
	return settings
}

func TestAFlagBeatsAVariableBeatsTheFile(t *testing.T) {
	file := configFile(t, `
name = "file"
disk = "1GiB"
memory = 1048576
policy = "home"
public = true
offline = true
allow-client = ["10.0.0.0/8"]
allow-origin = "10.1.2.3"
mirror = ["http://example.org/a,b"]
data-dir = "beside"
`)
	t.Setenv("COBWEB_CONFIG", file)
	t.Setenv("COBWEB_NAME", "variable")
	t.Setenv("COBWEB_DISK", "2GiB")
	t.Setenv("COBWEB_POLICY", "")
	t.Setenv("COBWEB_OFFLINE", "false")
	t.Setenv("COBWEB_ALLOW_CLIENT", "192.168.0.0/16, ::1")
	t.Setenv("COBWEB_VERSION", "1.2")
	got := settingsOf(t, "--name", "flag", "--public=false")
	for key, want := range map[string]any{
		"name": "flag", "public": false,
		"disk": "2GiB", "offline": false, "allow_client": []any{"192.168.0.0/16", "::1/128"},
		"memory": "1MiB", "policy": "home", "allow_origin": []any{"10.1.2.3/32"}, "mirror": []any{"http://example.org/a,b"},
		"data_dir": filepath.Join(filepath.Dir(file), "beside"),
		"listen":   "127.0.0.1:8888",
	} {
		if !reflect.DeepEqual(got[key], want) {
			t.Errorf("%s is %v, want %v", key, got[key], want)
		}
	}
}

func TestShownSettingsReadBackTheSameWithoutSecrets(t *testing.T) {
	args := []string{"--config", configFile(t, "[[rule]]\nhost = 'example.org'\nlifetime = '1d'"),
		"--disk", "1500MB", "--max-bandwidth", "8Mbit/s", "--drain", "90s", "--target-hops", "0.5", "--preset", "apt,go",
		"--allow-client", "10.0.0.0/8", "--upstream-proxy", "http://me:hunter2@proxy.example.org:3128"}
	shown, _, _ := cobweb(t, append([]string{"config", "show"}, args...)...)
	want := settingsOf(t, args...)
	if got := settingsOf(t, "--config", configFile(t, shown)); !reflect.DeepEqual(got, want) {
		t.Errorf("read back\n%v\nwant\n%v", got, want)
	}
	if strings.Contains(shown, "hunter2") || want["upstream_proxy"] != nil {
		t.Error("the upstream proxy's password was shown")
	}
}

func TestWrongSettingsGetOneLineWithTheCure(t *testing.T) {
	for cure, args := range map[string][]string{
		`:1: unknown key "lisen": did you mean "listen"?`: {configFile(t, `lisen = ":1"`)},
		`:2: --disk: "big" is not a size`:                 {configFile(t, "\ndisk = 'big'"), "--disk", "1GiB"},
		"remove the brackets":                             {configFile(t, `disk = ["1GiB"]`)},
		"rule 1: lifetime":                                {configFile(t, "[[rule]]\nhost = 'a'\nlifetime = 'ever'")},
		"can't read the config file":                      {filepath.Join(t.TempDir(), "missing")},
		"add a unit":                                      {"--disk", "500"},
		"write HOST:PORT":                                 {"--listen", "8888"},
		"like 192.168.1.0/24":                             {"--allow-client", "192.168.1.*"},
		"choose from cobweb, home":                        {"--policy", "best"},
		"finite":                                          {"--target-hops", "NaN"},
		`"a\nb"`:                                          {"--name", "a\nb"},
		"cobweb invite":                                   {"--join", "cobweb1-nonsense"},
		"escaped as %XX":                                  {"--upstream-proxy", "http://me:hunter2%@proxy"},
	} {
		out, errs, code := cobweb(t, append([]string{"config", "check"}, args...)...)
		if code != exitUsage || out != "" || strings.Count(errs, "\n") != 1 || !strings.Contains(errs, cure) || strings.Contains(errs, "hunter2") {
			t.Errorf("%q: exit %d, %q %q; want one line with %q", args, code, out, errs, cure)
		}
	}
}

func TestCommandsFindNoNodeInAnEmptyFolder(t *testing.T) {
	file := configFile(t, `data-dir = "empty"`)
	for _, command := range [][]string{{"status"}, {"invite"}, {"dashboard"}, {"explain", "http://example.org/"}} {
		out, errs, code := cobweb(t, append(command, "--config", file)...)
		if code != exitNotRunning || out != "" || !strings.Contains(errs, filepath.Join(filepath.Dir(file), "empty")) {
			t.Errorf("%s: exit %d, %q %q", command, code, out, errs)
		}
	}
}
