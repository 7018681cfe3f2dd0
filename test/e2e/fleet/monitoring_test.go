package fleet_test

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/testkit"
	"github.com/cobweb-proxy/cobweb/internal/testkit/cluster"
)

const (
	root       = "../../.."
	monitoring = root + "/packaging/monitoring/"
	// certifyKey is any key, for a node that has nothing to certify.
	certifyKey = "bls1-b5033665cf76226ce1508d5be7c74965642fe466ebf6deab5c6e829d2ff92f0bb4f7a716a6912938c0ecbefacdf38ed2"
)

func promtool(t *testing.T, args ...string) {
	t.Helper()
	if out, err := exec.Command(testkit.Need(t, "promtool"), args...).CombinedOutput(); err != nil {
		t.Errorf("promtool %s: %v\n%s", args, err, out)
	}
}

func TestAlertsAndTheDashboardAskValidQuestionsOfRealMetrics(t *testing.T) {
	promtool(t, "check", "rules", monitoring+"alerts.yaml")
	promtool(t, "test", "rules", monitoring+"alerts_test.yaml")

	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	text, _ := os.ReadFile(monitoring + "dashboard.json")
	if err := json.Unmarshal(text, &dashboard); err != nil || len(dashboard.Panels) == 0 {
		t.Fatalf("the dashboard has no panels (%v)", err)
	}
	alerts, _ := os.ReadFile(monitoring + "alerts.yaml")
	queries, rules := string(alerts), "groups:\n- name: panels\n  rules:\n"
	for _, panel := range dashboard.Panels {
		for _, target := range panel.Targets {
			query := strings.NewReplacer("$__rate_interval", "5m", "$__range", "6h", "$job", ".*", "$instance", ".*").Replace(target.Expr)
			queries, rules = queries+query+"\n", rules+"  - record: panel\n    expr: |\n      "+query+"\n"
		}
	}
	file := filepath.Join(t.TempDir(), "panels.yaml")
	_ = os.WriteFile(file, []byte(rules), 0o600)
	promtool(t, "check", "rules", "--lint=none", file)

	authority := testkit.NewOrigin(t, testkit.Cacheable(nil, 0)).Listener.Addr().String() // It speaks no TLS.
	n := cluster.StartProcesses(t, 1, "--certify-key", certifyKey,
		"--tls-listen", "127.0.0.1:0", "--acme", "cdn.example.org", "--acme-directory", "https://"+authority).Nodes[0]
	served := string(testkit.Get(t, testkit.Client(t, ""), n.Admin.URL()+"/metrics").Body)
	for _, selector := range regexp.MustCompile(`(cobweb_\w+)(?:\{(.*?)\})?`).FindAllStringSubmatch(queries, -1) {
		series := strings.Join(regexp.MustCompile(`(?m)^`+selector[1]+`[{ ].*`).FindAllString(served, -1), "\n")
		if series == "" {
			t.Errorf("no node has %s", selector[1])
		}
		for _, label := range regexp.MustCompile(`(\w+)=~?"([\w|]+)"`).FindAllStringSubmatch(selector[2], -1) {
			for value := range strings.SplitSeq(label[2], "|") {
				if !strings.Contains(series, label[1]+`="`+value+`"`) {
					t.Errorf("%s has no %s of %s", selector[1], label[1], value)
				}
			}
		}
	}
}
