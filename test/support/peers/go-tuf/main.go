// A go-tuf client: reads one request as JSON from its first argument, and prints what it found.
package main

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strconv"

	"github.com/theupdateframework/go-tuf/v2/metadata/config"
	"github.com/theupdateframework/go-tuf/v2/metadata/updater"
)

type request struct {
	MetadataURL, TargetsURL, Cache, Out string
	Names                               []string
}

type outcome struct {
	Error   string    `json:"error,omitempty"`
	Missing bool      `json:"missing,omitempty"`
	Targets []outcome `json:"targets,omitempty"`
}

func main() {
	var asked request
	if err := json.Unmarshal([]byte(os.Args[1]), &asked); err != nil {
		panic(err)
	}
	if err := json.NewEncoder(os.Stdout).Encode(run(asked)); err != nil {
		panic(err)
	}
}

func run(asked request) outcome {
	client, err := refreshed(asked)
	if err != nil {
		return outcome{Error: err.Error()}
	}
	var all outcome
	for index, name := range asked.Names {
		all.Targets = append(all.Targets, download(client, name, filepath.Join(asked.Out, strconv.Itoa(index))))
	}
	return all
}

func refreshed(asked request) (*updater.Updater, error) {
	root, err := os.ReadFile(filepath.Join(asked.Cache, "root.json"))
	if err != nil {
		return nil, err
	}
	settings, err := config.New(asked.MetadataURL, root)
	if err != nil {
		return nil, err
	}
	settings.LocalMetadataDir, settings.LocalTargetsDir, settings.RemoteTargetsURL = asked.Cache, asked.Out, asked.TargetsURL
	client, err := updater.New(settings)
	if err != nil {
		return nil, err
	}
	return client, client.Refresh()
}

func download(client *updater.Updater, name, path string) outcome {
	target, err := client.GetTargetInfo(name)
	if err == nil {
		_, _, err = client.DownloadTarget(target, path, "")
	} else if err.Error() == "target "+name+" not found" {
		return outcome{Missing: true}
	}
	if err != nil {
		return outcome{Error: err.Error()}
	}
	return outcome{}
}
