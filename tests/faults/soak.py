"""The long run: a fresh rig and about a minute of faults for each seed.

python -m faults.soak 1 20
"""

import argparse
import shutil
import signal
import sys
import tempfile
import traceback
from pathlib import Path

from faults import checker, history
from faults.rig import assemble
from faults.run import Run, draw_episodes


def main():
    parser = argparse.ArgumentParser(description="Injects each seed's faults, and checks the history.")
    parser.add_argument("first", type=int, help="the first seed")
    parser.add_argument("last", type=int, help="the last seed")
    parser.add_argument("--episodes", type=int, default=4, help="of overlapping faults, for each seed")
    parser.add_argument("--keep", action="store_true", help="keep the history and logs of sound runs too")
    arguments = parser.parse_args()
    # The parts have process groups of their own, and stop only if this program unwinds.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    failed = [seed for seed in range(arguments.first, arguments.last + 1) if not is_sound(seed, arguments)]
    sys.exit(f"failed seeds: {failed}" if failed else 0)


def is_sound(seed, arguments):
    folder = Path(tempfile.mkdtemp(prefix=f"faults-{seed}-"))
    episodes, path = list(draw_episodes(seed, arguments.episodes)), folder / "history.jsonl"
    print(f"seed {seed}: {', '.join(' + '.join(names) for names in episodes)}", flush=True)
    try:
        with assemble(folder) as rig:
            Run(rig, path, seed).play(episodes)
        is_sound = checker.report(history.read(path))
    except Exception:
        traceback.print_exc()
        is_sound = False
    if is_sound and not arguments.keep:
        shutil.rmtree(folder)
    else:
        print(f"  the history and the logs are in {folder}", flush=True)
    return is_sound


if __name__ == "__main__":
    main()
