package main

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/alecthomas/kong"

	"github.com/cobweb-proxy/cobweb/internal/ops/configfile"
	"github.com/cobweb-proxy/cobweb/internal/ops/datadir"
	"github.com/cobweb-proxy/cobweb/node"
)

// settingsFlags are the flags of every command that takes a node's settings.
type settingsFlags struct {
	configFlag
	Settings node.Config `embed:""`
	// diskShare is set by read if --disk was a share, such as "80%".
	diskShare string
}

type configFlag struct {
	Config string `placeholder:"FILE" type:"path" help:"The node's TOML config file. Flags and variables override it."`
}

// load reads the config file, with every key of a node's settings allowed.
func (f configFlag) load() (*configfile.File, error) {
	file, err := configfile.Load(f.Config, slices.Sorted(maps.Keys(flagsByName(settingsModel(&node.Config{})))))
	if err != nil {
		return nil, usageError{err}
	}
	return file, nil
}

// settingsModel describes each setting, as a flag that is bound to cfg.
func settingsModel(cfg *node.Config) []*kong.Flag {
	return kong.Must(cfg, kong.NoDefaultHelp(), networkMapper(), sizeMapper()).Model.Flags
}

func flagsByName(flags []*kong.Flag) map[string]*kong.Flag {
	byName := map[string]*kong.Flag{}
	for _, flag := range flags {
		byName[flag.Name] = flag
	}
	return byName
}

// resolve returns the settings, checked for a start.
func (f *settingsFlags) resolve(parsed *kong.Context) (node.Config, error) {
	cfg, err := f.read(parsed)
	if err != nil {
		return cfg, err
	}
	if err := cfg.Check(); err != nil {
		return cfg, usageError{err}
	}
	return cfg, nil
}

// read returns the settings. For each, a flag beats a variable, which beats the
// config file, which beats the default; lists are not merged. It reads the file
// afresh on each call.
func (f *settingsFlags) read(parsed *kong.Context) (node.Config, error) {
	cfg := f.Settings
	if f.Config != "" {
		file, err := f.load()
		if err != nil {
			return cfg, err
		}
		cfg.Rules, cfg.Repos = file.Rules, file.Repos
		// Overridden keys are parsed too, so that a mistake doesn't lie in wait.
		spare, given := flagsByName(settingsModel(&node.Config{})), givenFlags(parsed)
		for _, flag := range settingsModel(&cfg) {
			if given[flag.Name] {
				flag = spare[flag.Name]
			}
			if err := applySetting(file, flag); err != nil {
				return cfg, usageError{err}
			}
		}
	}
	cfg.DataDir = cmp.Or(cfg.DataDir, datadir.Default())
	var err error
	if f.diskShare, err = resolveShare(&cfg.Disk, cfg.DataDir); err != nil {
		return cfg, usageError{err}
	}
	return cfg, nil
}

// givenFlags names those that are on the command line or in a variable.
func givenFlags(parsed *kong.Context) map[string]bool {
	given := map[string]bool{}
	for _, flag := range parsed.Flags() {
		given[flag.Name] = len(flag.Tag.Envs) > 0 // See ignoreEmptyVariables.
	}
	for _, step := range parsed.Path {
		if step.Flag != nil {
			given[step.Flag.Name] = true
		}
	}
	return given
}

func applySetting(file *configfile.File, flag *kong.Flag) error {
	setting, ok := file.Settings[flag.Name]
	if !ok {
		return nil
	}
	if setting.List && !flag.IsSlice() {
		return fmt.Errorf("%s: %s takes one value: remove the brackets", setting.Where, flag.Name)
	}
	flag.Target.SetZero()
	for _, value := range setting.Values {
		if value == "" && flag.Default == "" {
			continue
		}
		if flag.Tag.Type == "path" {
			value = file.Path(value)
		}
		if flag.IsSlice() {
			value = kong.JoinEscaped([]string{value}, flag.Tag.Sep)
		}
		if err := flag.Parse(kong.ScanAsType(kong.FlagValueToken, value), flag.Target); err != nil {
			return fmt.Errorf("%s: %w", setting.Where, err)
		}
	}
	return nil
}
