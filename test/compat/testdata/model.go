// This file is laid over cmd/cobweb in both trees, and prints what its parser takes.
package main

import (
	"fmt"
	"os"
	"strings"

	"github.com/alecthomas/kong"
)

func init() {
	// The parser forgets the variables that are unset.
	_ = kong.Visit(newParser(&cli{}, &console{}).Model, func(v kong.Visitable, next kong.Next) error {
		if flag, ok := v.(*kong.Flag); ok {
			for _, name := range append(flag.Tag.GetAll("env"), "COBWEB_"+strings.ToUpper(strings.ReplaceAll(flag.Name, "-", "_"))) {
				os.Setenv(name, "1")
			}
		}
		return next(nil)
	})
	for _, command := range newParser(&cli{}, &console{}).Model.Leaves(true) {
		path := command.FullPath()
		fmt.Printf("%s is a command\n", path)
		required := 0
		for i, arg := range command.Positional {
			describeValue(fmt.Sprintf("%s takes argument %d", path, i+1), arg)
			if arg.Required {
				required++
			}
		}
		for n := required; n <= len(command.Positional); n++ {
			fmt.Printf("%s works with %d arguments\n", path, n)
		}
		var needed []string
		for _, group := range command.AllFlags(false) {
			for _, flag := range group {
				for _, name := range append([]string{flag.Name}, flag.Aliases...) {
					describeValue(path+" takes --"+name, flag.Value)
				}
				if flag.Short != 0 {
					describeValue(path+" takes -"+string(flag.Short), flag.Value)
				}
				for _, variable := range flag.Tag.Envs {
					describeValue(path+" reads "+variable, flag.Value)
				}
				if flag.Required {
					needed = append(needed, flag.Name)
				}
			}
		}
		fmt.Printf("%s needs no flag but %v\n", path, needed)
	}
	os.Exit(0)
}

func describeValue(what string, v *kong.Value) {
	if v.IsBool() {
		fmt.Println(what, "as a switch")
		return
	}
	fmt.Println(what, "with a value")
	if v.IsCumulative() {
		fmt.Println(what, "more than once")
	}
}
