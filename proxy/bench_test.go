package proxy

import (
	"bufio"
	"fmt"
	"net"
	"strings"
	"testing"
)

// BenchmarkGeneralPath shows what a fetch of 1 KiB allocates. Its origin and
// client allocate nothing; scripts/bench.sh measures the speed.
func BenchmarkGeneralPath(b *testing.B) {
	for name, caching := range map[string]string{"miss": "max-age=3600", "uncacheable": "no-store"} {
		b.Run(name, func(b *testing.B) {
			reply := []byte("HTTP/1.1 200 OK\r\nServer: bench\r\nDate: Mon, 06 May 2024 07:08:09 GMT\r\nContent-Type: text/plain\r\n" +
				"Last-Modified: Mon, 06 May 2024 07:08:09 GMT\r\nConnection: keep-alive\r\nETag: \"1\"\r\nAccept-Ranges: bytes\r\n" +
				"Cache-Control: " + caching + "\r\nContent-Length: 1024\r\n\r\n" + strings.Repeat("x", 1023) + "\x00")
			addr := rawOrigin(b, func(c *net.TCPConn) {
				for in := bufio.NewReader(c); ; {
					line, err := in.ReadSlice('\n')
					if err != nil {
						return
					}
					if len(line) == 2 {
						_, _ = c.Write(reply)
					}
				}
			})
			c, text := newRig(b, nil).dial(), []byte("GET http://"+addr+"/")
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				request := fmt.Appendf(text, "%d HTTP/1.1\r\nHost: a\r\n\r\n", i)
				text = request[:len(text)]
				_, _ = c.Write(request)
				if _, err := c.in.ReadSlice(0); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
