//go:build linux

package main

import (
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"strconv"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/sec"
	"github.com/libp2p/go-libp2p/core/transport"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"
	"github.com/libp2p/go-libp2p/p2p/net/upgrader"
	libp2ptls "github.com/libp2p/go-libp2p/p2p/security/tls"
	manet "github.com/multiformats/go-multiaddr/net"
	"golang.org/x/sync/errgroup"
)

func (r *rig) measureBareStream() (bytesPerSecond float64, err error) {
	self, err := os.Executable()
	if err != nil {
		return 0, err
	}
	out, err := runOnce(r.onServerCore(self, "--bare-stream", "--duration", r.Duration.String()))
	if err != nil {
		return 0, err
	}
	return strconv.ParseFloat(string(out), 64)
}

// printBareStream prints the bytes a second of one libp2p stream over the overlay's
// transport: TCP, TLS and yamux, with nothing on top.
func printBareStream(ctx context.Context, duration time.Duration) error {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	defer listener.Close()
	dialled, err := net.Dial("tcp", listener.Addr().String())
	if err != nil {
		return err
	}
	defer dialled.Close()
	accepted, err := listener.Accept()
	if err != nil {
		return err
	}
	defer accepted.Close()
	senderKey, _, err := crypto.GenerateEd25519Key(nil)
	if err != nil {
		return err
	}
	receiverKey, _, err := crypto.GenerateEd25519Key(nil)
	if err != nil {
		return err
	}
	receiver, err := peer.IDFromPrivateKey(receiverKey)
	if err != nil {
		return err
	}

	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		conn, err := upgrade(ctx, dialled, senderKey, network.DirOutbound, receiver)
		if err != nil {
			return err
		}
		stream, err := conn.OpenStream(ctx)
		if err != nil {
			return err
		}
		defer stream.Close()
		for data, began := make([]byte, bulkBuffer), time.Now(); err == nil && time.Since(began) < duration; {
			_, err = stream.Write(data)
		}
		return err
	})
	group.Go(func() error {
		conn, err := upgrade(ctx, accepted, receiverKey, network.DirInbound, "")
		if err != nil {
			return err
		}
		stream, err := conn.AcceptStream()
		if err != nil {
			return err
		}
		began := time.Now()
		n, err := io.CopyBuffer(struct{ io.Writer }{io.Discard}, stream, make([]byte, bulkBuffer))
		fmt.Println(float64(n) / time.Since(began).Seconds())
		return err
	})
	return group.Wait()
}

func upgrade(ctx context.Context, raw net.Conn, key crypto.PrivKey, direction network.Direction, to peer.ID) (transport.CapableConn, error) {
	muxers := []upgrader.StreamMuxer{{ID: yamux.ID, Muxer: yamux.DefaultTransport}}
	security, err := libp2ptls.New(libp2ptls.ID, key, muxers)
	if err != nil {
		return nil, err
	}
	u, err := upgrader.New([]sec.SecureTransport{security}, muxers, nil, nil, nil)
	if err != nil {
		return nil, err
	}
	conn, err := manet.WrapNetConn(raw)
	if err != nil {
		return nil, err
	}
	return u.Upgrade(ctx, nil, conn, direction, to, &network.NullScope{})
}
