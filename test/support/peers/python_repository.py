"""Writes a repository with python-tuf, with fields that tufseal does not know at every level.

Usage: python_repository.py FOLDER consistent|plain. The keys go to FOLDER/keys, and the rest to FOLDER/repository.
"""

import hashlib
import sys
from datetime import datetime, timedelta, timezone
from pathlib import Path

from securesystemslib.signer import CryptoSigner
from tuf.api.metadata import DelegatedRole, Delegations, Metadata, MetaFile, Root, Snapshot, TargetFile, Targets, Timestamp

folder, consistent = Path(sys.argv[1]), sys.argv[2] == "consistent"
expires = datetime.now(timezone.utc).replace(microsecond=0) + timedelta(days=20)
signers = {
    "root": CryptoSigner.generate_rsa(size=2048),
    "targets": CryptoSigner.generate_ecdsa(),
    "snapshot": CryptoSigner.generate_ed25519(),
    "timestamp": CryptoSigner.generate_ed25519(),
    "app": CryptoSigner.generate_ecdsa(),
}


def extra(where):
    return {f"x-{where}": {"big": 2**70, "10": None, "9": [True, -1], "__proto__": 'é\n"\\', "\uffff": 1, "😀": 2}}


def save(path, data):
    (folder / path).parent.mkdir(parents=True, exist_ok=True)
    (folder / path).write_bytes(data)


def add(role, name, algorithms):
    target = TargetFile.from_data(name, name.encode(), algorithms)
    target.unrecognized_fields = {**extra("target"), "custom": extra("custom")}
    role.targets[name] = target
    parent, slash, base = name.rpartition("/")
    for digest in target.hashes.values():
        save(f"repository/targets/{parent}{slash}{digest + '.' if consistent else ''}{base}", name.encode())


def write(name, signed):
    signed.unrecognized_fields = extra("signed")
    document = Metadata(signed)
    document.sign(signers[name])
    data = document.to_bytes()
    version = "1." if name == "root" or (consistent and name != "timestamp") else ""
    save(f"repository/metadata/{version}{name}.json", data)
    return MetaFile(1, len(data), {"sha256": hashlib.sha256(data).hexdigest()}, extra("meta"))


root = Root(expires=expires, consistent_snapshot=consistent)
for name, signer in signers.items():
    save(f"keys/{name}.pem", signer.private_bytes)
    (folder / f"keys/{name}.pem").chmod(0o600)
    signer.public_key.unrecognized_fields = extra("key")
    if name != "app":
        root.add_key(signer.public_key, name)
        root.roles[name].unrecognized_fields = extra("role")

app, targets, key = Targets(expires=expires), Targets(expires=expires), signers["app"].public_key
edge = DelegatedRole("app", [key.keyid], 1, True, ["app/*"], None, extra("edge"))
targets.delegations = Delegations({key.keyid: key}, {"app": edge}, None, extra("delegations"))
add(targets, "top.txt", ["sha512"])
add(app, "app/old.txt", ["sha256", "sha512"])

write("root", root)
snapshot = Snapshot(expires=expires, meta={"targets.json": write("targets", targets), "app.json": write("app", app)})
write("timestamp", Timestamp(expires=expires, snapshot_meta=write("snapshot", snapshot)))
