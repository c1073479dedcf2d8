"""Write THIRD-PARTY-NOTICES.md: the licences of the crates that the extension links, on any platform.

Run it after a change to Cargo.lock. With --check it only tells whether the file is up to date.
"""

import json
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
TARGET = ROOT / "THIRD-PARTY-NOTICES.md"
PLATFORMS = [
    "x86_64-unknown-linux-gnu",
    "aarch64-unknown-linux-gnu",
    "x86_64-apple-darwin",
    "aarch64-apple-darwin",
    "x86_64-pc-windows-msvc",
]
NOTICE = re.compile(r"(un)?licen[cs]e|copying|copyright|notice", re.IGNORECASE)
HEAD = """# Third-party notices

The compiled part of sojourn links the Rust standard library (MIT or Apache-2.0, copyright The Rust Project
Contributors) and the crates below. Where a crate offers a choice that includes the MIT licence, sojourn takes
that one. `python scripts/notices.py` writes this file.
"""


def linked_crates():
    """The crates that normal dependencies lead to. Macros and build scripts run in the compiler alone."""
    command = ["cargo", "metadata", "--locked", "--format-version=1", "--features=python"]
    command += [f"--filter-platform={platform}" for platform in PLATFORMS]
    metadata = json.loads(subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout)
    crates = {crate["id"]: crate for crate in metadata["packages"]}
    needs = {node["id"]: node["deps"] for node in metadata["resolve"]["nodes"]}
    found, waiting = {}, [metadata["resolve"]["root"]]
    while waiting:
        for need in needs[waiting.pop()]:
            crate = crates[need["pkg"]]
            is_macro = any("proc-macro" in target["kind"] for target in crate["targets"])
            is_normal = any(kind["kind"] is None for kind in need["dep_kinds"])
            if is_normal and not is_macro and crate["id"] not in found:
                found[crate["id"]] = crate
                waiting.append(crate["id"])
    return sorted(found.values(), key=lambda crate: (crate["name"], crate["version"]))


def notices(crate):
    """The texts that a crate ships, less the licences that were not chosen."""
    folder = Path(crate["manifest_path"]).parent
    files = sorted(path for path in folder.iterdir() if path.is_file() and NOTICE.match(path.name))
    if "AND" not in crate["license"] and any("MIT" in path.name.upper() for path in files):
        files = [path for path in files if not re.search("apache|unlicense|zlib", path.name, re.IGNORECASE)]
    return ["\n".join(map(str.rstrip, path.read_text("utf-8").strip("\n").splitlines())) for path in files]


def page():
    rows, users, crates = [], {}, linked_crates()
    for crate in crates:
        rows.append(f"| {crate['name']} | {crate['version']} | {crate['license']} |\n")
        # A helper crate may leave its notice to the main crate of its repository.
        kin = (other for other in crates if other["repository"] == (crate["repository"] or "none"))
        if not (texts := next(filter(None, map(notices, [crate, *kin])), None)):
            sys.exit(f"{crate['name']} ships no licence file; teach this script where its notice is")
        for text in texts:
            users.setdefault(text, []).append(crate["name"])
    table = "\n| Crate | Version | Licence |\n| --- | --- | --- |\n" + "".join(rows)
    texts = (f"\n## {', '.join(names)}\n\n````text\n{text}\n````\n" for text, names in users.items())
    return HEAD + table + "".join(texts)


if __name__ == "__main__":
    if "--check" not in sys.argv:
        TARGET.write_text(page(), "utf-8", newline="\n")
    elif TARGET.read_text("utf-8") != page():
        sys.exit(f"{TARGET.name} is out of date; run python scripts/notices.py")
