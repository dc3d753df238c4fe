// Publishes with go-tuf: STORE KEYS FOLDER. Verifies the repository, copies the folder's files in, and signs.
package main

import (
	"crypto"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/sigstore/sigstore/pkg/signature"
	"github.com/theupdateframework/go-tuf/v2/metadata"
)

var store, keys, folder = os.Args[1], os.Args[2], os.Args[3]

func main() {
	root := must(metadata.Root().FromFile(filepath.Join(store, "metadata", "1.root.json")))
	check(root.VerifyDelegate("root", root))
	timestamp := load(root, metadata.Timestamp(), "timestamp", "timestamp.json")
	snapshot := load(root, metadata.Snapshot(), "snapshot", versioned(timestamp.Signed.Meta["snapshot.json"].Version, "snapshot"))
	targets := load(root, metadata.Targets(), "targets", versioned(snapshot.Signed.Meta["targets.json"].Version, "targets"))

	for _, entry := range must(os.ReadDir(folder)) {
		path := filepath.Join(folder, entry.Name())
		target := must(metadata.TargetFile().FromFile(path, "sha256"))
		copyFile(path, filepath.Join(store, "targets", target.Hashes["sha256"].String()+"."+entry.Name()))
		targets.Signed.Targets[entry.Name()] = target
	}

	targets.Signed.Version++
	snapshot.Signed.Meta["targets.json"] = save(root, targets, "targets", targets.Signed.Version)
	snapshot.Signed.Version++
	timestamp.Signed.Meta["snapshot.json"] = save(root, snapshot, "snapshot", snapshot.Signed.Version)
	timestamp.Signed.Version++
	save(root, timestamp, "timestamp", timestamp.Signed.Version)
}

func load[T metadata.Roles](root *metadata.Metadata[metadata.RootType], empty *metadata.Metadata[T], role, file string) *metadata.Metadata[T] {
	loaded := must(empty.FromFile(filepath.Join(store, "metadata", file)))
	check(root.VerifyDelegate(role, loaded))
	return loaded
}

func save[T metadata.Roles](root *metadata.Metadata[metadata.RootType], document *metadata.Metadata[T], role string, version int64) *metadata.MetaFiles {
	document.ClearSignatures()
	must(document.Sign(must(signature.LoadSignerFromPEMFile(filepath.Join(keys, role+".pem"), crypto.SHA256, nil))))
	document.Signatures[0].KeyID = root.Signed.Roles[role].KeyIDs[0]
	file := versioned(version, role)
	if role == "timestamp" {
		file = "timestamp.json"
	}
	bytes := must(document.ToBytes(false))
	check(os.WriteFile(filepath.Join(store, "metadata", file), bytes, 0o644))
	return &metadata.MetaFiles{Version: version, Length: int64(len(bytes))}
}

func versioned(version int64, role string) string {
	return fmt.Sprintf("%d.%s.json", version, role)
}

func copyFile(from, to string) {
	source, copied := must(os.Open(from)), must(os.Create(to))
	must(io.Copy(copied, source))
	check(source.Close())
	check(copied.Close())
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}
