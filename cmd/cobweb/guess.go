package main

import (
	"regexp"
	"slices"
	"strings"
)

// respell turns the other obvious ways to ask for something into the ones in the
// table of commands.
func respell(args []string) []string {
	if len(args) == 0 {
		return []string{"--help"}
	}
	switch first, rest := args[0], args[1:]; first {
	case "help", "-help", "-?", "/?":
		return append(slices.Clone(rest), "--help")
	case "version", "-version", "-v", "-V":
		return []string{"--version"}
	case "join":
		if i := slices.IndexFunc(rest, token.MatchString); i >= 0 {
			flags := slices.DeleteFunc(slices.Clone(rest[:i]), func(arg string) bool { return arg == "--join" })
			return slices.Concat([]string{"run"}, flags, []string{"--join", strings.TrimPrefix(rest[i], "--join=")}, rest[i+1:])
		}
	}
	return args
}

// token finds an invite, which holds the cluster's secret.
var token = regexp.MustCompile(`\bcobweb\d+-[\w-]{16,}`)

// cures has what to do instead of the commands that other caches have.
var cures = map[string]string{
	"start serve server daemon up node proxy init": "start a node with `cobweb run`",
	"join connect add":                                                  "get a token with `cobweb invite` on a member, then use `cobweb run --join TOKEN` here",
	"stop down shutdown kill quit restart leave":                        "stop a node with Ctrl-C or SIGTERM, or `systemctl stop cobweb`",
	"reload reconfigure rotate":                                         "send the node SIGHUP, or use `systemctl reload cobweb`",
	"stats stat info peers nodes members cluster ps health list ls top": "use `cobweb status`, or `cobweb status --cluster`",
	"clear clean flush delete del remove rm evict invalidate ban":       "use `cobweb purge URL`, or `cobweb purge --prefix URL`",
	"fetch get prefetch preload prime seed pull":                        "use `cobweb warm URL`",
	"why lookup inspect trace show":                                     "use `cobweb explain URL`",
	"token":                                                             "use `cobweb invite`",
	"cert certs certificate":                                            "use `cobweb ca`",
	"check test validate verify":                                        "use `cobweb config check` for the settings, or `cobweb doctor` for the node",
	"ui web open admin":                                                 "use `cobweb dashboard`",
	"mirror":                                                            "use `cobweb run --mirror URL`",
	"log logs":                                                          "a node logs to standard error; as a service, use `journalctl -u cobweb`",
}

// cureFor says what was probably meant by a command line that doesn't parse, if it
// can tell. command is the command that was recognised, if any.
func cureFor(args []string, command string, isRunFlag func(string) bool) string {
	for words, cure := range cures {
		if command == "" && slices.Contains(strings.Fields(words), strings.ToLower(args[0])) {
			return cure
		}
	}
	for i, arg := range args {
		name, _, _ := strings.Cut(strings.TrimLeft(arg, "-"), "=")
		flagValue := i > 0 && strings.HasPrefix(args[i-1], "-")
		switch {
		case command == "" && i == 0 && arg != name && isRunFlag(name):
			return "the command comes first, as in `cobweb run --" + name + " ...`"
		case strings.HasPrefix(arg, "-"+name) && len(name) > 1 && isRunFlag(name):
			return "write two dashes: --" + name
		case strings.HasPrefix(arg, "–") || strings.HasPrefix(arg, "—"):
			return "a flag begins with two plain dashes, and this is a typographic one: type it again"
		case flagValue || strings.HasPrefix(arg, "-") || command != "" && command != "run":
		case token.MatchString(arg):
			return "use `cobweb run --join TOKEN`"
		case strings.HasSuffix(arg, ".toml"):
			return "use `cobweb run --config FILE`"
		}
	}
	return ""
}
