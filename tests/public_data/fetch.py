"""Download the labs' public files that `files.toml` lists, each from its commit, and check each one's checksum.

The tests find them in your cache folder, or in the one that SPINGYM_NATIVE_FILES names.
"""

import argparse
import os
import sys
import tomllib
from pathlib import Path
from urllib.parse import quote

import pooch

LISTING = Path(__file__).with_name("files.toml")
# It serves a file as REPOSITORY/COMMIT/PATH, and so must a mirror.
GITHUB = "https://raw.githubusercontent.com"


def cache_folder():
    """Where the files go."""
    return Path(os.environ.get("SPINGYM_NATIVE_FILES") or pooch.os_cache("spingym") / "native")


def sources(listing=LISTING):
    """Each repository, with its licence, its credit and its files."""
    return tomllib.loads(listing.read_text(encoding="utf-8"))["sources"]


def fetch(listing, server, folder):
    """Download what is missing or damaged in `folder`. Return a line for each file that could not be had."""
    failures = []
    for source in sources(listing):
        print(f"{source['repository']} ({source['licence']}): {source['credit']}")
        for file in source["files"]:
            url = f"{server.rstrip('/')}/{source['repository']}/{file['commit']}/{quote(file['path'])}"
            target = folder / file["name"]
            try:
                pooch.retrieve(url, f"sha256:{file['sha256']}", fname=target.name, path=target.parent)
            except ValueError:
                failures.append(f"{url} has the wrong checksum, and was not kept.")
            except OSError as error:
                failures.append(f"{url} could not be fetched: {error}")
    return failures


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mirror", default=GITHUB, help="a server to ask in place of %(default)s")
    parser.add_argument("--listing", type=Path, default=LISTING, help="another list of files")
    given = parser.parse_args(arguments)
    pooch.get_logger().setLevel("WARNING")
    if failures := fetch(given.listing, given.mirror, cache_folder()):
        print(*failures, "The other files were kept. Run this again to try for these.", sep="\n", file=sys.stderr)
        return 1
    print(f"The files are in {cache_folder()}.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
