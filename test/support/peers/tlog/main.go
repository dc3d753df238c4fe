// Checks a tiled log in a folder with Go's sumdb packages: tlog FOLDER VERIFIER_KEY [EARLIER_CHECKPOINT...]
package main

import (
	"encoding/binary"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"
)

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

type folder string

func (folder) Height() int                     { return 8 }
func (folder) SaveTiles([]tlog.Tile, [][]byte) {}

// tlog-tiles leaves the height out of a path, and calls the data tiles "entries".
func (f folder) ReadTiles(tiles []tlog.Tile) (all [][]byte, err error) {
	for _, tile := range tiles {
		path := strings.NewReplacer("tile/8/data/", "tile/entries/", "tile/8/", "tile/").Replace(tile.Path())
		all = append(all, must(os.ReadFile(filepath.Join(string(f), path))))
	}
	return all, nil
}

func open(path string, verifier note.Verifier) tlog.Tree {
	signed := must(note.Open(must(os.ReadFile(path)), note.VerifierList(verifier)))
	lines := strings.Split(signed.Text, "\n")
	if lines[0] != verifier.Name() {
		log.Fatalf("%s has the origin %s", path, lines[0])
	}
	return tlog.Tree{N: must(strconv.ParseInt(lines[1], 10, 64)), Hash: must(tlog.ParseHash(lines[2]))}
}

func main() {
	tiles, verifier := folder(os.Args[1]), must(note.NewVerifier(os.Args[2]))
	tree := open(filepath.Join(os.Args[1], "checkpoint"), verifier)
	hashes := tlog.TileHashReader(tree, tiles)
	var bundle []byte
	for index := int64(0); index < tree.N; index++ {
		if index%256 == 0 {
			bundle = must(tiles.ReadTiles([]tlog.Tile{{H: 8, L: -1, N: index / 256, W: int(min(256, tree.N-index))}}))[0]
		}
		end := 2 + int(binary.BigEndian.Uint16(bundle))
		proof := must(tlog.ProveRecord(tree.N, index, hashes))
		check(tlog.CheckRecord(proof, tree.N, tree.Hash, index, tlog.RecordHash(bundle[2:end])))
		bundle = bundle[end:]
	}
	fmt.Println("includes", tree.N)
	for _, path := range os.Args[3:] {
		earlier := open(path, verifier)
		check(tlog.CheckTree(must(tlog.ProveTree(tree.N, earlier.N, hashes)), tree.N, tree.Hash, earlier.N, earlier.Hash))
		fmt.Println("extends", earlier.N)
	}
}
