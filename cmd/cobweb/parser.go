package main

import (
	"fmt"
	"net/netip"
	"os"
	"reflect"
	"slices"
	"strings"

	"github.com/alecthomas/kong"

	"github.com/cobweb-proxy/cobweb/internal/ops/buildinfo"
)

const description = `Cobweb turns several machines into one HTTP cache.

    cobweb run                  start a node; point clients at 127.0.0.1:8888
    cobweb invite               print a token for the next node
    cobweb run --join TOKEN     on the next machine

Every flag is also a variable: --data-dir is COBWEB_DATA_DIR.`

func newParser(commands *cli, out *console) *kong.Kong {
	return kong.Must(commands,
		kong.Name("cobweb"),
		kong.Description(description),
		kong.Writers(out.Out, out.Err),
		kong.Vars{"version": "cobweb " + buildinfo.Describe()},
		kong.ConfigureHelp(kong.HelpOptions{Compact: true, NoExpandSubcommands: true, WrapUpperBound: 110}),
		kong.ValueFormatter(flagHelp),
		networkMapper(),
		sizeMapper(),
		kong.DefaultEnvars("COBWEB"),
		kong.PostBuild(ignoreEmptyVariables),
	)
}

// flagHelp adds the default, which kong hides behind a placeholder.
func flagHelp(v *kong.Value) string {
	if v.Default == "" || v.Flag == nil || v.Flag.PlaceHolder == "" {
		return v.Help
	}
	return v.Help + " Default: " + v.Default + "."
}

// ignoreEmptyVariables treats an empty variable as unset: compose files and
// service units often pass every variable on, set or not.
func ignoreEmptyVariables(k *kong.Kong) error {
	return kong.Visit(k.Model, func(v kong.Visitable, next kong.Next) error {
		if flag, ok := v.(*kong.Flag); ok {
			flag.Tag.Envs = slices.DeleteFunc(slices.Clone(flag.Tag.Envs), func(name string) bool { return os.Getenv(name) == "" })
		}
		return next(nil)
	})
}

func networkMapper() kong.Option {
	return kong.TypeMapper(reflect.TypeFor[netip.Prefix](), kong.MapperFunc(decodeNetwork))
}

// decodeNetwork reads a CIDR block, or one address.
func decodeNetwork(ctx *kong.DecodeContext, target reflect.Value) error {
	var text string
	if err := ctx.Scan.PopValueInto("network", &text); err != nil {
		return err
	}
	text = strings.TrimSpace(text)
	network, err := netip.ParsePrefix(text)
	if addr, notOne := netip.ParseAddr(text); notOne == nil {
		network, err = addr.Unmap().Prefix(addr.Unmap().BitLen())
	}
	if err != nil {
		return fmt.Errorf("%q is not a network: write it like 192.168.1.0/24, or as one address", text)
	}
	target.Set(reflect.ValueOf(network.Masked()))
	return nil
}
