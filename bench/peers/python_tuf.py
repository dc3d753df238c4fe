"""Publishes with python-tuf: STORE KEYS FOLDER. Verifies the repository, copies the folder's files in, and signs."""

import shutil
import sys
from pathlib import Path

from cryptography.hazmat.primitives.serialization import load_pem_private_key
from securesystemslib.signer import CryptoSigner
from tuf.api.metadata import Metadata, MetaFile, TargetFile
from tuf.api.serialization.json import JSONSerializer

store, keys, folder = map(Path, sys.argv[1:])
root = Metadata.from_file(str(store / "metadata/1.root.json"))
root.signed.verify_delegate("root", root.signed_bytes, root.signatures)


def file_of(role, version):
    return store / "metadata" / ("timestamp.json" if role == "timestamp" else f"{version}.{role}.json")


def load(role, version=None):
    document = Metadata.from_file(str(file_of(role, version)))
    root.signed.verify_delegate(role, document.signed_bytes, document.signatures)
    return document


def save(role, document):
    private = load_pem_private_key((keys / f"{role}.pem").read_bytes(), None)
    document.signed.version += 1
    document.sign(CryptoSigner(private, root.signed.keys[root.signed.roles[role].keyids[0]]))
    length = file_of(role, document.signed.version).write_bytes(document.to_bytes(JSONSerializer(compact=True)))
    return MetaFile(document.signed.version, length)


timestamp = load("timestamp")
snapshot = load("snapshot", timestamp.signed.snapshot_meta.version)
targets = load("targets", snapshot.signed.meta["targets.json"].version)

for path in folder.iterdir():
    target = TargetFile.from_file(path.name, str(path), ["sha256"])
    shutil.copyfile(path, store / "targets" / f"{target.hashes['sha256']}.{path.name}")
    targets.signed.targets[path.name] = target

snapshot.signed.meta["targets.json"] = save("targets", targets)
timestamp.signed.snapshot_meta = save("snapshot", snapshot)
save("timestamp", timestamp)
