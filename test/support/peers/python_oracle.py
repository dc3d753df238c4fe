"""Answers questions as python-tuf does: a list of cases as JSON on stdin, and a list of answers on stdout."""

import json
import os
import sys
import tempfile
from urllib.parse import unquote, urlparse

from securesystemslib.formats import encode_canonical
from tuf.api.exceptions import DownloadHTTPError, UnsignedMetadataError
from tuf.api.metadata import DelegatedRole
from tuf.ngclient import FetcherInterface, Updater


class Folder(FetcherInterface):
    def _fetch(self, url):
        try:
            with open(unquote(urlparse(url).path), "rb") as file:
                return iter([file.read()])
        except FileNotFoundError:
            raise DownloadHTTPError(url, 404) from None


def canonical(text):
    return encode_canonical(json.loads(text))


def covers(case):
    return DelegatedRole("role", [], 1, False, [case["pattern"]]).is_delegated_path(case["name"])


def answering_role(folder, name):
    """A new client for each name, since python-tuf trusts a role that it has loaded through any parent."""
    with tempfile.TemporaryDirectory() as cache, open(os.path.join(folder, "metadata", "1.root.json"), "rb") as root:
        client = Updater(cache, f"file://{folder}/metadata/", fetcher=Folder(), bootstrap=root.read())
        try:
            target = client.get_targetinfo(name)
        except UnsignedMetadataError:
            return "(signature)"
    return target.custom["role"] if target else "(not-found)"


def resolve(case):
    return {name: answering_role(case["folder"], name) for name in case["names"]}


question = {"canonical": canonical, "covers": covers, "resolve": resolve}[sys.argv[1]]
json.dump([question(case) for case in json.load(sys.stdin)], sys.stdout)
