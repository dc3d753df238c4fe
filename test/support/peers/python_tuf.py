"""A python-tuf client: reads one request as JSON from its first argument, and prints what it found."""

import json
import os
import sys

from tuf.ngclient import Updater


def failure(error):
    return {"error": f"{type(error).__name__}: {error}"}


def download(client, name, path):
    try:
        target = client.get_targetinfo(name)
        if target is None:
            return {"missing": True}
        client.download_target(target, path)
        return {}
    except Exception as error:
        return failure(error)


def run(asked):
    try:
        client = Updater(asked["cache"], asked["metadataUrl"], asked["out"], asked["targetsUrl"], bootstrap=None)
        client.refresh()
    except Exception as error:
        return failure(error)
    names = enumerate(asked["names"])
    return {"targets": [download(client, name, os.path.join(asked["out"], str(index))) for index, name in names]}


print(json.dumps(run(json.loads(sys.argv[1]))))
