package workload

import (
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strings"
)

// Folder is a Zipf workload over the files of a folder, in a seeded order of
// popularity. Hidden files and folders are left out.
func Folder(dir string, s Spec) (*Workload, error) {
	if info, err := os.Stat(dir); err != nil || !info.IsDir() {
		return nil, fmt.Errorf("%s is not a folder: give one that holds a site's files", dir)
	}
	var objects []Object
	err := fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if name != "." && strings.HasPrefix(entry.Name(), ".") {
			if entry.IsDir() {
				return fs.SkipDir
			}
			return nil
		}
		file := filepath.Join(dir, filepath.FromSlash(name))
		if info, err := os.Stat(file); err == nil && info.Mode().IsRegular() {
			u := url.URL{Path: "/" + name}
			objects = append(objects, Object{URL: Host + u.EscapedPath(), Size: info.Size(), Lifetime: Forever, File: file})
		}
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("reading %s: %w", dir, err)
	}
	if len(objects) == 0 {
		return nil, fmt.Errorf("%s holds no files: give a folder that holds a site", dir)
	}
	s.random(folderStream).Shuffle(len(objects), func(i, j int) { objects[i], objects[j] = objects[j], objects[i] })
	return zipfOver("folder", objects, s), nil
}
