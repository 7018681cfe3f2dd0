package doctor

import (
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cobweb-proxy/cobweb/internal/ops/status"
)

func TestEachFaultGetsItsCure(t *testing.T) {
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer taken.Close()
	dir := t.TempDir()
	file := filepath.Join(dir, "file")
	if err := os.WriteFile(file, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	link := func(edit func(*Link)) func(*Report) {
		l := Link{Peer: status.Peer{Member: status.Member{Name: "b"}}, Out: true, In: true, Answered: true}
		edit(&l)
		return func(r *Report) { r.Peers(status.Node{}, []Link{l}) }
	}
	for _, c := range []struct {
		check func(*Report)
		level Level
		text  string
	}{
		{func(r *Report) { r.FreePorts(Port{"--listen", "127.0.0.1:0"}, Port{"--tls-listen", ""}) }, OK, "free"},
		{func(r *Report) { r.FreePorts(Port{"--listen", taken.Addr().String()}) }, Failure, "another port with --listen"},
		{func(r *Report) { r.Exposure("127.0.0.1:1", "127.0.0.1:2", true) }, Warning, "--listen :PORT"},
		{func(r *Report) { r.Exposure("[::]:1", "127.0.0.1:2", false) }, Warning, "--allow-client"},
		{func(r *Report) { r.Exposure("localhost:1", ":2", false) }, Warning, "--admin-listen"},
		{func(r *Report) { r.Disk(filepath.Join(dir, "not", "yet"), -1, 1) }, OK, "enough"},
		{func(r *Report) { r.Disk(dir, 0, 1<<62) }, Warning, "lower --disk"},
		{func(r *Report) { r.Disk(file, 0, 1) }, Failure, "--data-dir"},
		{link(func(*Link) {}), OK, "both directions"},
		{link(func(l *Link) { l.Out = false }), Failure, "this node can't dial b"},
		{link(func(l *Link) { l.In = false }), Failure, "b can't dial this node"},
		{link(func(l *Link) { l.Answered = false }), Warning, "didn't answer"},
		{link(func(l *Link) { l.Peer.ClockOffsetMillis = -90000 }), Warning, "by -90.0 s"},
	} {
		var r Report
		c.check(&r)
		if f := r.Findings[0]; f.Level != c.level || !strings.Contains(f.Message, c.text) || r.Failed() != (c.level == Failure) {
			t.Errorf("found %v, want %s with %q", r.Findings, c.level, c.text)
		}
	}
	if !Reaches(t.Context(), []string{"127.0.0.1:0", taken.Addr().String()}) || Reaches(t.Context(), []string{"127.0.0.1:0"}) {
		t.Error("Reaches doesn't tell an open port from none")
	}
}
