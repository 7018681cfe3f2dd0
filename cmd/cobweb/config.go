package main

import (
	"encoding"
	"fmt"
	"io"
	"reflect"
	"strings"
	"time"

	"github.com/alecthomas/kong"
	"github.com/pelletier/go-toml/v2"

	"github.com/cobweb-proxy/cobweb/internal/edge/repo/spec"
	"github.com/cobweb-proxy/cobweb/node"
)

type configCmd struct {
	Check configCheckCmd `cmd:"" help:"Check the settings, and the files they name, without starting a node."`
	Show  configShowCmd  `cmd:"" help:"Print the settings in force, as a commented config file."`
}

type configCheckCmd struct {
	File string `arg:"" optional:"" type:"path" help:"The config file; the same as --config."`
	reportFlags
	settingsFlags
}

func (*configCheckCmd) Help() string {
	return `Takes the same flags and variables as run, and exits with 2 if a setting is wrong.

    cobweb config check /etc/cobweb/cobweb.toml && systemctl reload cobweb`
}

func (c *configCheckCmd) Run(parsed *kong.Context, out *console) error {
	if c.File != "" {
		c.Config = c.File
	}
	_, err := c.resolve(parsed)
	switch {
	case c.JSON && err != nil:
		_ = out.json(map[string]any{"valid": false, "error": err.Error()})
	case c.JSON:
		err = out.json(map[string]any{"valid": true})
	case err == nil && c.Config == "":
		_, err = fmt.Fprintln(out.Out, "The flags and variables are valid. No config file was named.")
	case err == nil:
		_, err = fmt.Fprintln(out.Out, "The settings are valid.")
	}
	return err
}

type configShowCmd struct {
	reportFlags
	settingsFlags
}

func (*configShowCmd) Help() string {
	return `Takes the same flags and variables as run. Settings at their defaults are commented out, and the invite and the upstream proxy, which may hold secrets, are not shown.

    cobweb config show --disk 200GiB > cobweb.toml
    cobweb config show --config cobweb.toml`
}

func (c *configShowCmd) Run(parsed *kong.Context, out *console) error {
	cfg, err := c.resolve(parsed)
	if err != nil {
		return err
	}
	if !c.JSON {
		return writeConfig(out.Out, cfg, c.diskShare)
	}
	values := map[string]any{"rule": append([]node.Rule{}, cfg.Rules...), "repos": append([]node.Repo{}, cfg.Repos...)}
	for _, flag := range settingsModel(&cfg) {
		if !flag.Tag.Has("secret") {
			values[strings.ReplaceAll(flag.Name, "-", "_")] = plainValue(flag.Target)
		}
	}
	return out.json(values)
}

const configPreamble = `# Cobweb's settings. Each key is also a flag of "cobweb run" and a COBWEB_* variable;
# a flag beats a variable, which beats this file. Check it with "cobweb config check FILE".
`

const exampleRule = `# Rules come last. The first that fits a URL applies.
#[[rule]]
#host = "downloads.example.org"
#path = "/releases/*"
#lifetime = "30d"
`

const exampleRepo = `# A repository with a pool of upstreams, or credentials of the node's own. A file has
# either these tables or the repo key above.
#[[repo]]
#kind = "oci"
#name = "registry.example.org"
#urls = ["https://registry.example.org", "https://replica.example.org"]
#credentials = "registry.secret"
`

func writeConfig(w io.Writer, cfg node.Config, diskShare string) error {
	if len(cfg.Repos) > 0 { // TOML has one key for both forms.
		tables, _ := spec.Tables(cfg.Repo) // They were checked.
		cfg.Repo, cfg.Repos = nil, append(tables, cfg.Repos...)
	}
	text := &strings.Builder{}
	text.WriteString(configPreamble)
	defaults := node.DefaultConfig()
	unchanged, group := flagsByName(settingsModel(&defaults)), ""
	for _, flag := range settingsModel(&cfg) {
		if flag.Group.Title != group {
			group = flag.Group.Title
			fmt.Fprintf(text, "\n## %s\n", group)
		}
		fmt.Fprintf(text, "\n# %s\n", flag.Help)
		value, prefix := plainValue(flag.Target), ""
		if flag.Name == "disk" && diskShare != "" {
			fmt.Fprintf(text, "# Here that is %v.\n", cfg.Disk)
			value = diskShare
		} else if reflect.DeepEqual(value, plainValue(unchanged[flag.Name].Target)) {
			if prefix = "#"; flag.Name == "data-dir" {
				value = "" // The default is another folder for another user.
			}
		} else if flag.Tag.Has("secret") {
			value, prefix = "(set, and not shown)", "#"
		}
		line, err := toml.Marshal(map[string]any{flag.Name: value})
		if err != nil {
			return err
		}
		text.WriteString(prefix + string(line))
	}
	text.WriteString("\n## Repositories\n\n")
	if len(cfg.Repos) == 0 {
		text.WriteString(exampleRepo)
	} else if err := toml.NewEncoder(text).Encode(map[string]any{"repo": cfg.Repos}); err != nil {
		return err
	}
	text.WriteString("\n## Host rules\n\n")
	if len(cfg.Rules) == 0 {
		text.WriteString(exampleRule)
	} else if err := toml.NewEncoder(text).Encode(map[string]any{"rule": cfg.Rules}); err != nil {
		return err
	}
	_, err := io.WriteString(w, text.String())
	return err
}

// plainValue turns a setting into what a config file would hold.
func plainValue(v reflect.Value) any {
	switch value := v.Interface().(type) {
	case encoding.TextMarshaler:
		text, _ := value.MarshalText()
		return string(text)
	case time.Duration:
		return value.String()
	}
	if v.Kind() != reflect.Slice {
		return v.Interface()
	}
	list := make([]any, v.Len())
	for i := range list {
		list[i] = plainValue(v.Index(i))
	}
	return list
}
