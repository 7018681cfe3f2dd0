// Package node assembles one Cobweb node and owns its lifetime. It is the entry
// point for programs that embed a node.
package node
