"""Two python-tuf clients of a folder, a cold and a warm one. Answers each line of JSON on stdin with one on stdout."""

import functools
import json
import os
import shutil
import sys
from datetime import datetime, timezone

from securesystemslib.signer import SSlibKey
from tuf.api.exceptions import DownloadHTTPError, ExpiredMetadataError
from tuf.api.metadata import Metadata
from tuf.ngclient import FetcherInterface, Updater

URL = "http://folder"

# Most files are the same as in the step before, so parsing, encoding and signatures that hold are remembered.
Metadata.from_bytes = staticmethod(functools.lru_cache(1000)(Metadata.from_bytes))
Metadata.signed_bytes = functools.cached_property(Metadata.signed_bytes.fget)
Metadata.signed_bytes.__set_name__(Metadata, "signed_bytes")
SSlibKey.verify_signature = functools.lru_cache(1000)(SSlibKey.verify_signature)


class Folder(FetcherInterface):
    def __init__(self, folder):
        self.folder = folder

    def _fetch(self, url):
        try:
            with open(self.folder + url.removeprefix(URL), "rb") as file:
                return iter([file.read()])
        except FileNotFoundError:
            raise DownloadHTTPError(f"{url} is missing", 404) from None


def unless_refused(work):
    try:
        return work()
    except ExpiredMetadataError:
        raise
    except Exception as error:
        return {"error": f"{type(error).__name__}: {error}"}


def look_up(client, name, download):
    target = client.get_targetinfo(name)
    if target is None:
        return {}
    if download and (target.custom or {}).get("tufseal", {}).get("stored", True):
        client.download_target(target)
    return {"entry": target.to_dict()}


def update(asked, cache, cold, now):
    bootstrap = None
    if cold or not os.path.exists(cache):
        shutil.rmtree(cache, ignore_errors=True)
        os.mkdir(cache)
        bootstrap = asked["root"].encode()
    client = Updater(cache, f"{URL}/metadata/", cache, f"{URL}/targets/", Folder(asked["store"]), bootstrap=bootstrap)
    client._trusted_set.reference_time = datetime.fromtimestamp(now, timezone.utc)
    refused = unless_refused(client.refresh)
    return {name: refused or unless_refused(lambda: look_up(client, name, cold)) for name in asked["names"]}


def answer(asked, kind):
    """Expired metadata is reported, and then read as of 1970, so that it hides nothing else."""
    cache = os.path.join(asked["caches"], kind)
    try:
        return {"targets": update(asked, cache, kind == "cold", asked["now"])}
    except ExpiredMetadataError as error:
        return {"targets": update(asked, cache, kind == "cold", 0), "expired": str(error)}


for line in sys.stdin:
    asked = json.loads(line)
    print(json.dumps({kind: answer(asked, kind) for kind in ("cold", "warm")}), flush=True)
