package main

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var (
	fencedCode   = regexp.MustCompile("(?ms)^ *```.*?^ *```")
	markdownLink = regexp.MustCompile(`\]\(([^)\s]+)\)`)
	heading      = regexp.MustCompile(`(?m)^#+ (.*)$`)
	notInAnchor  = regexp.MustCompile(`[^\pL\pN _-]`)
)

// matches returns the first group of each match in a page, outside its code blocks.
func matches(t *testing.T, re *regexp.Regexp, page string) (found []string) {
	for _, m := range re.FindAllStringSubmatch(fencedCode.ReplaceAllString(read(t, page), ""), -1) {
		found = append(found, m[1])
	}
	return found
}

// anchors returns the names that GitHub gives to a page's headings.
func anchors(t *testing.T, page string) (names []string) {
	for _, title := range matches(t, heading, page) {
		names = append(names, strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(title), ""), " ", "-"))
	}
	return names
}

func manualPages(t *testing.T) []string {
	pages, _ := filepath.Glob("../../docs/*.md")
	if len(pages) == 0 {
		t.Fatal("the manual has no pages")
	}
	return pages
}

func TestManualLinksLeadSomewhere(t *testing.T) {
	for _, page := range append(manualPages(t), "../../README.md", "../../CONTRIBUTING.md", "../../internal/lab/papers/README.md") {
		for _, link := range matches(t, markdownLink, page) {
			if strings.Contains(link, "://") {
				continue
			}
			file, anchor, _ := strings.Cut(link, "#")
			target := page
			if file != "" {
				target = filepath.Join(filepath.Dir(page), file)
			}
			if _, err := os.Stat(target); err != nil {
				t.Errorf("%s links to %s, which doesn't exist", page, link)
			} else if anchor != "" && !slices.Contains(anchors(t, target), anchor) {
				t.Errorf("%s links to %s, which is no heading there", page, link)
			}
		}
	}
}

func TestManualIndexListsEveryPage(t *testing.T) {
	const index = "../../docs/README.md"
	listed := matches(t, markdownLink, index)
	for _, page := range manualPages(t) {
		if name := filepath.Base(page); name != filepath.Base(index) && !slices.Contains(listed, name) {
			t.Errorf("%s has no link to %s", index, name)
		}
	}
}
