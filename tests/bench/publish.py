"""Runs a command, and writes the Markdown tables that it prints into the manual.

usage: publish.py NAME[,NAME...] COMMAND [ARGUMENT ...]

The tables take the names in order. Each replaces what stands between `<!-- table NAME -->` and
`<!-- end -->` in the README or a page of docs/. If the command fails, no page changes.
"""
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def place(name):
    return re.compile(rf"(?<=<!-- table {re.escape(name)} -->\n).*?(?=<!-- end -->)", re.S)


def page_of(name, root):
    pages = [page for page in (root / "README.md", *root.glob("docs/*.md"))
             if place(name).search(page.read_text("utf-8"))]
    if len(pages) != 1:
        sys.exit(f"publish.py: {len(pages)} pages have a place for the table {name}")
    return pages[0]


def printed_tables(command):
    output = ""
    with subprocess.Popen(command, stdout=subprocess.PIPE, encoding="utf-8") as process:
        for line in process.stdout:
            print(line, end="", flush=True)
            output += line
    if process.returncode:
        sys.exit(f"publish.py: the command ended with status {process.returncode}")
    return re.findall(r"(?:^\|.*\n)+", output, re.M)


def publish(names, command, root=ROOT):
    pages = [page_of(name, root) for name in names]
    tables = printed_tables(command)
    if len(tables) != len(names):
        sys.exit(f"publish.py: the command printed {len(tables)} tables, and not {len(names)}")
    for name, page, table in zip(names, pages, tables):
        before, after = place(name).split(page.read_text("utf-8"), maxsplit=1)
        page.write_text(f"{before}\n{table}\n{after}", "utf-8")
        print(f"write the table {name} of {page.relative_to(root)}")


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    publish(sys.argv[1].split(","), sys.argv[2:])
