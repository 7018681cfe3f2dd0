package configfile

import (
	"github.com/pelletier/go-toml/v2"

	"github.com/cobweb-proxy/cobweb/internal/edge/repo/spec"
)

// reposKey is both a setting, as a list of text, and the name of [[repo]] tables.
const reposKey = "repo"

func isTables(value any) bool {
	list, _ := value.([]any)
	if len(list) == 0 {
		return false
	}
	_, ok := list[0].(map[string]any)
	return ok
}

func (f *File) readRepos(text string, value any, settings []string) error {
	if err := checkTables[spec.Table](f, reposKey, value.([]any), settings); err != nil {
		return err
	}
	var typed struct {
		Repos []spec.Table `toml:"repo"`
	}
	if err := toml.Unmarshal([]byte(text), &typed); err != nil {
		return f.syntaxError(err)
	}
	for i := range typed.Repos {
		typed.Repos[i].Credentials = f.Path(typed.Repos[i].Credentials)
	}
	f.Repos = typed.Repos
	return nil
}
