package main

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/base/units"
	"github.com/cobweb-proxy/cobweb/internal/mesh/invite"
	"github.com/cobweb-proxy/cobweb/internal/ops/datadir"
)

func TestAGuessIsAnsweredWithTheCommand(t *testing.T) {
	secret, err := invite.Invite{Key: make([]byte, invite.KeySize)}.Token()
	if err != nil {
		t.Fatal(err)
	}
	for line, want := range map[string]string{
		"start": "`cobweb run`", "stop": "SIGTERM", "reload": "SIGHUP", "peers": "`cobweb status`", "flush": "`cobweb purge URL`", "stauts": `"status"`,
		"join": "--join TOKEN", secret: "--join TOKEN", "run " + secret: "--join TOKEN", "run a.toml": "--config FILE",
		"--disk 1G": "cobweb run --disk", "run -disk 1G": "two dashes", "run –disk 1G": "typographic",
		"run --memory 10%": "only a node's --disk", "run --disk 180%": "to 100%", "run --disk x%": "like 80%",
	} {
		if _, got, code := cobweb(t, strings.Fields(line)...); code != exitUsage || !strings.Contains(got, want) || strings.Contains(got, secret) {
			t.Errorf("cobweb %s: exit %d, %s", line, code, got)
		}
	}
	for line, want := range map[string]string{
		"version": "--version", "-v": "--version", "join --name b " + secret: "run --name b --join " + secret, "join --join " + secret: "run --join " + secret,
	} {
		if got := respell(strings.Fields(line)); !slices.Equal(got, strings.Fields(want)) {
			t.Errorf("cobweb %s is taken for %v", line, got)
		}
	}
}

func TestSizesAreShownAsTyped(t *testing.T) {
	for typed, want := range map[string]string{
		"10G": "10GB", "10GiB": "10GiB", "500 mb": "500MB", "1.5TB": "1.5TB", "1.5Gi": "1.5GiB", "128GB": "128GB", "1000001": "1000001B", "80%": "80%", "12.5 %": "12.5%",
	} {
		shown, errs, _ := cobweb(t, "config", "show", "--disk", typed)
		again, _, _ := cobweb(t, "config", "show", "--config", configFile(t, shown))
		if !strings.Contains(shown, "disk = '"+want+"'") || again != shown {
			t.Errorf("--disk %s: want %s in\n%s%s", typed, want, shown, errs)
		}
	}
}

func TestDiskCanBeAShare(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("COBWEB_DISK", "50%")
	shown, errs, _ := cobweb(t, "config", "show", "--json", "--data-dir", dir+"/not/yet")
	var got struct{ Disk units.Size }
	_, total, err := datadir.Space(dir)
	if json.Unmarshal([]byte(shown), &got) != nil || err != nil || int64(got.Disk) > total/2 || int64(got.Disk) < total/2-units.MiB {
		t.Errorf("half of %d is %d: %s, %v", total, got.Disk, errs, err)
	}
}
