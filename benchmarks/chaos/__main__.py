"""Injects seeded faults into a running ward, and checks that nothing is lost, reordered or stale.

python benchmarks/chaos [--faults 1000] [--seed 0]

It needs Linux and mosquitto. The faults reach only the processes and the folder that it starts itself.
The seed decides the faults and their times, but not how the system schedules the processes.
"""

import argparse
import shutil
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

sys.path.insert(1, str(Path(__file__).parents[1]))

from checks import check_all, notes_are_shown
from faults import inject, plan_faults
from latency import keep_lsl_on_loopback, wait_for
from rig import Rig

SPARE_SIGNAL_S = 400


def is_well(rig):
    healthy = rig.nurse.is_done and rig.ward.health()["status"] == "ok"
    time.sleep(0.2)
    return healthy and rig.statuses() == dict.fromkeys(rig.beds, "online")


def has_settled(rig, since):
    """Each replay has sent an epoch, and the page shows a stage of theirs."""
    staged = {bed for at, bed, topic, _ in rig.heard.copy() if topic == "stage" and at > since}
    shown = {bed for at, bed, present in rig.shown.copy() if at > since and present.get("stage")}
    return is_well(rig) and set(rig.replays) <= staged & shown


def breaches_of(rig, planned, seed):
    step = "start"
    try:
        wait_for(lambda: has_settled(rig, 0))
        counts = inject(rig, planned, seed)
        print(
            f"{counts.total()} faults:", ", ".join(f"{count} {kind}" for kind, count in counts.most_common())
        )
        step, mended_at = "recover", time.time()
        wait_for(lambda: has_settled(rig, mended_at))
        print(f"Every bed was well {time.time() - mended_at:.0f} s after the last fault.")
        yield from notes_are_shown(rig)
        step = "stop, with every bed offline"
        rig.ward.process.terminate()
        if code := rig.ward.process.wait(60):
            yield f"the ward ended with code {code}"
        wait_for(lambda: set(rig.statuses().values()) == {"offline"}, 30)
    except TimeoutError:
        yield f"the ward did not {step}: {rig.statuses()}. Its log ends:\n{''.join(rig.ward.log[-10:])}"
    seen = dict.fromkeys(
        ("epochs", "recordings", "stretches of signal", "live values", "values on the page", "notes"), 0
    )
    yield from check_all(rig, seen)
    print("Checked", ", ".join(f"{count} {what}" for what, count in seen.items()))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--live-beds", type=int, default=10, help="LSL beds, beside two replays")
    parser.add_argument("--every", type=float, default=0.4, help="mean seconds between faults")
    parser.add_argument("--longest", type=float, default=30, help="the most seconds that a fault lasts")
    parser.add_argument("--keep", type=Path, help="a new folder for the recordings and the ward's log")
    options = parser.parse_args()
    planned = plan_faults(
        options.faults, options.live_beds, every_s=options.every, longest_s=options.longest, seed=options.seed
    )
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
        keep_lsl_on_loopback(Path(scratch), options.live_beds)
        duration_s = int(4 * planned[-1][0] + SPARE_SIGNAL_S)
        rig = Rig(Path(scratch), stack, duration_s=duration_s, live_beds=options.live_beds, seed=options.seed)
        breaches = list(breaches_of(rig, planned, options.seed))
        if options.keep:
            shutil.copytree(rig.ward.out, options.keep)
            (options.keep / "ward.log").write_text("".join(rig.ward.log))
    print(*breaches[:40], f"{len(breaches)} breaches", sep="\n")
    sys.exit(bool(breaches))


if __name__ == "__main__":
    main()
