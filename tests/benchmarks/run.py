"""Time jaxsim beside its peers: python tests/benchmarks/run.py NAME

The last line printed is a JSON list of {"case", "peer", "ours_s", "peer_s"}: wall seconds,
median of three, with `peer_s` null where the peer is not installed or was not run on that case.
A time that is scaled from another case is `scaled_s`, and the table marks it with ~. Where
`ours_s` is a warm run, `first_s` is the first, which compiles.
"""

import argparse
import importlib
import json
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2]))
BENCHMARKS = ["first", "socsim", "epidemic", "mosquito", "malaria", "ncd", "fitting", "batch"]
BENCHMARKS += ["studies", "economics"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=BENCHMARKS)
    benchmark = importlib.import_module(f"tests.benchmarks.{parser.parse_args().name}")
    with tempfile.TemporaryDirectory() as scratch:
        rows, disagreements = benchmark.run(Path(scratch))
    print("case".ljust(30) + " first s  ours s   CPU s  peak MB       peer  peer s  ratio  target")
    for row in rows:
        peer = " " * 26
        if seconds := row.peer_s or row.scaled_s:
            shown = f"{'' if row.peer_s else '~'}{seconds:.2f}"
            peer = f"{row.peer:>11}{shown:>8}{seconds / row.ours.wall:7.1f}"
        ours = f"{row.ours.wall:8.3f}{row.ours.cpu:8.2f}{row.ours.megabytes:9.0f}"
        first = f"{row.first_s:8.1f}" if row.first_s else " " * 8
        print(f"{row.case:30}{first}{ours}{peer}  {row.target}")
    print(*(disagreements or ["The answers agree."]), sep="\n")
    listed = [
        {"case": r.case, "peer": r.peer, "ours_s": r.ours.wall, "peer_s": r.peer_s}
        | ({"scaled_s": r.scaled_s} if r.scaled_s else {})
        | ({"first_s": r.first_s} if r.first_s else {})
        for r in rows
    ]
    print(json.dumps(listed))
    return 1 if disagreements else 0


if __name__ == "__main__":
    sys.exit(main())
