package link

import "github.com/cobweb-proxy/cobweb/internal/mesh/ring"

// Alone returns a Network on which a node sees no peers, and they see nothing of it.
func Alone(n Network) Network { return alone{n, &ring.View{Self: n.View().Self}} }

type alone struct {
	Network
	view *ring.View
}

func (a alone) View() *ring.View     { return a.view }
func (alone) Handle(string, Handler) {}
func (alone) Publish(string, []byte) {}
