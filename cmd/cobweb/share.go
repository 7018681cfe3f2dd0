package main

import (
	"fmt"
	"math"
	"reflect"
	"strconv"
	"strings"

	"github.com/alecthomas/kong"

	"github.com/cobweb-proxy/cobweb/internal/base/units"
	"github.com/cobweb-proxy/cobweb/internal/ops/datadir"
)

// A node's --disk may be a share of a file system, but which one is known only when
// all the settings have been read. Until then the share is held as a size that nobody
// can type: a negative one, in which onePercent is 1%.
const onePercent = -10_000

func sizeMapper() kong.Option {
	return kong.TypeMapper(reflect.TypeFor[units.Size](), kong.MapperFunc(decodeSize))
}

func decodeSize(ctx *kong.DecodeContext, target reflect.Value) error {
	var text string
	if err := ctx.Scan.PopValueInto("size", &text); err != nil {
		return err
	}
	number, isShare := strings.CutSuffix(strings.TrimSpace(text), "%")
	if !isShare || !ctx.Value.Tag.Has("percent") {
		size, err := units.ParseSize(text)
		target.SetInt(int64(size))
		return err
	}
	percent, err := strconv.ParseFloat(strings.TrimSpace(number), 64)
	if err != nil || !(percent >= 0.01 && percent <= 100) {
		return fmt.Errorf("%q is not a share of the file system: write it like 80%%, from 0.01%% to 100%%", text)
	}
	target.SetInt(int64(math.Round(percent * onePercent)))
	return nil
}

// resolveShare turns a share of the file system that holds dir into bytes. It returns
// the share as text, which is empty if the size was in bytes already.
func resolveShare(size *units.Size, dir string) (string, error) {
	if *size >= 0 {
		return "", nil
	}
	percent := float64(*size) / onePercent
	_, total, err := datadir.Space(dir)
	if err != nil || total == 0 {
		return "", fmt.Errorf("--disk %v%%: can't tell the size of the file system at %s: give a size such as 10GiB", percent, dir)
	}
	*size = max(units.Size(float64(total)*percent/100)/units.MiB, 1) * units.MiB
	return fmt.Sprint(percent, "%"), nil
}
