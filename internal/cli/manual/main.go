// Command manual writes vtepd's man pages and shell completions into a directory like /usr/share.
package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"
	"github.com/spf13/pflag"

	"github.com/vtepd/vtepd/internal/cli"
)

func main() {
	err := errors.New("usage: manual DIRECTORY")
	if len(os.Args) == 2 {
		err = write(os.Args[1])
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func write(share string) (err error) {
	place := func(dir, name string) string {
		err = errors.Join(err, os.MkdirAll(filepath.Join(share, dir), 0o755))
		return filepath.Join(share, dir, name)
	}
	root := cli.Commands()
	root.DisableAutoGenTag = true
	for _, cmd := range root.Commands() {
		// A topic gets a page only if it looks like a command.
		if cmd.IsAdditionalHelpTopicCommand() {
			cmd.Run = func(*cobra.Command, []string) {}
		}
	}
	nameChoices(root)
	failures := errors.Join(
		doc.GenManTree(root, &doc.GenManHeader{Section: "8", Source: "vtepd", Manual: "vtepd manual"}, place("man/man8", "")),
		root.GenBashCompletionFileV2(place("bash-completion/completions", "vtepd"), true),
		root.GenZshCompletionFile(place("zsh/site-functions", "_vtepd")),
		root.GenFishCompletionFile(place("fish/vendor_completions.d", "vtepd.fish"), true))
	return errors.Join(err, failures)
}

// nameChoices puts in the flags' descriptions what a man page leaves out.
func nameChoices(cmd *cobra.Command) {
	cmd.LocalFlags().VisitAll(func(flag *pflag.Flag) {
		if kind := flag.Value.Type(); strings.Contains(kind, "|") {
			flag.Usage += " (one of " + strings.ReplaceAll(kind, "|", ", ") + ")"
		}
	})
	for _, sub := range cmd.Commands() {
		nameChoices(sub)
	}
}
