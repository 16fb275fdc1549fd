"""The faults. Each is a generator that breaks something, yields, and then mends it."""

import os
import random
import shutil
import socket
import time
from collections import Counter
from contextlib import suppress
from typing import NamedTuple

import psutil
from latency import wait_for

_MENDING_S = 8
_UPGRADE = (
    "GET {path} HTTP/1.1\r\nHost: 127.0.0.1\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
    "Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\nSec-WebSocket-Version: 13\r\n\r\n"
)


def kill_worker(rig, chance):
    chance.choice(_workers(rig)).kill()
    yield


def kill_supervisor(rig, chance):
    rig.ward.process.kill()
    rig.ward.process.wait()
    rig.ward.start()
    yield


def freeze_worker(rig, chance):
    worker = chance.choice(_workers(rig))
    worker.suspend()
    yield
    with suppress(psutil.NoSuchProcess):
        worker.resume()


def stop_broker(rig, chance):
    rig.broker.stop()
    yield
    rig.broker.start()


def stall_broker(rig, chance):
    rig.broker.process.suspend()
    rig.broker.stalls.append(time.time())
    yield
    rig.broker.process.resume()


def unplug_source(rig, chance, sender):
    sender.unplug(keep_outlet=chance.random() < 0.5)
    yield
    sender.plug_in()


def fill_disk(rig, chance):
    """No file of the ward's processes may grow, so the kernel fails their writes as a full disk would."""
    rig.disk_is_full = True
    _limit_files(rig, 1)
    yield
    _limit_files(rig, psutil.RLIM_INFINITY)
    rig.disk_is_full = False


def step_clock(rig, chance):
    rig.ward.set_clock(chance.choice([0, 1, 1, -1, -1]) * chance.choice([2, 40, 600, 3600, 12 * 3600]))
    yield


def slow_browser(rig, chance):
    """It asks for a feed and never reads it, or stops in the middle of its request."""
    request = _UPGRADE.format(path=chance.choice(["/feed/ward", f"/feed/bed?bed={chance.choice(rig.beds)}"]))
    deadline = time.monotonic() + 60
    while (browser := socket.socket()).connect_ex(("127.0.0.1", rig.ward.port)):
        browser.close()
        assert time.monotonic() < deadline, "the page did not come back"
        time.sleep(0.1)
    with browser:
        browser.sendall(request[: chance.choice([30, None, None])].encode())
        yield


def write_note(rig, chance):
    rig.nurse.ask(chance.choice(rig.beds), "note", f"note {chance.random()}")
    yield


def press_a_button(rig, chance):
    actions = [("withdraw", ""), ("acknowledge", ""), ("silence", "120")]
    actions += [("wake_window", chance.choice(["off", "06:30-07:00"])), ("stop_alarm", "")]
    kind, text = chance.choice(actions)
    rig.nurse.ask(
        chance.choice(rig.replays if kind in ("wake_window", "stop_alarm") else rig.beds), kind, text
    )
    yield


def pause_bed(rig, chance):
    bed = chance.choice(rig.senders).name
    rig.nurse.ask(bed, "pause")
    yield
    rig.nurse.ask(bed, "resume")


def admit_patient(rig, chance):
    rig.nurse.ask(chance.choice(rig.senders).name, "new_patient")
    yield


def cut_a_file(rig, chance):
    """As a power cut does, which ends every process."""
    processes = [rig.ward.process, *_workers(rig)]
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()
    rig.ward.process.wait()
    wait_for(lambda: all(map(_is_dead, processes)))
    name = chance.choice(["eeg.f32", "messages.jsonl", "journal.json"])
    folders = sorted(rig.ward.out.glob(f"{chance.choice(rig.senders).name}/2*"))
    if folders and not (folders[-1] / "ended").exists() and (file := folders[-1] / name).exists():
        status = file.stat()
        os.truncate(file, status.st_size // 2)
        os.utime(file, ns=(status.st_atime_ns, status.st_mtime_ns))
    rig.ward.start()
    yield


def replace_a_folder(rig, chance):
    """It is moved away and copied back, or its journal is spoilt. The running bed alone can mend that."""
    bed = chance.choice(rig.beds)
    if not rig.disk_is_full:
        wait_for(lambda: rig.ward.health()["beds"].get(bed) in ("online", "no_signal"))
        folder = rig.ward.out / bed
        if chance.random() < 0.5:
            away = folder.rename(rig.ward.out.with_name(f"away {chance.random()}"))
            shutil.copytree(away, folder, dirs_exist_ok=True, ignore=shutil.ignore_patterns("*.part"))
        else:
            (folder / "journal.sqlite").write_bytes(b"junk" * 500)
        time.sleep(_MENDING_S)
    yield


def _is_dead(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def _workers(rig):
    deadline = time.monotonic() + 60
    while not (workers := rig.ward.workers()):
        assert time.monotonic() < deadline, "the ward has no workers"
        time.sleep(0.1)
    return workers


def _limit_files(rig, size):
    # The supervisor comes first, as a worker that starts meanwhile inherits its limit.
    rig.ward.process.rlimit(psutil.RLIMIT_FSIZE, (size, psutil.RLIM_INFINITY))
    for worker in rig.ward.workers():
        with suppress(psutil.NoSuchProcess):
            worker.rlimit(psutil.RLIMIT_FSIZE, (size, psutil.RLIM_INFINITY))


class Kind(NamedTuple):
    """``target`` is what two faults cannot break at once. A worker needs some seconds to score again."""

    fault: object
    weight: int
    target: str | None
    longest_s: float


KINDS = [
    Kind(kill_worker, 8, "process", 12),
    Kind(kill_supervisor, 1, "process", 12),
    Kind(freeze_worker, 3, "process", 8),
    Kind(stop_broker, 4, "broker", 8),
    Kind(stall_broker, 4, "broker", 20),
    Kind(unplug_source, 30, "sender", 15),
    Kind(fill_disk, 8, "disk", 10),
    Kind(step_clock, 4, None, 0),
    Kind(slow_browser, 5, None, 30),
    Kind(write_note, 12, None, 0),
    Kind(press_a_button, 6, None, 0),
    Kind(pause_bed, 2, "pause", 10),
    Kind(admit_patient, 1, None, 0),
    Kind(cut_a_file, 1, "process", 12),
    Kind(replace_a_folder, 2, "process", 0),
]


def plan_faults(count, senders, *, every_s, longest_s, seed):
    """The start, length, kind and sender of each fault, by the seed alone. Every kind comes."""
    chance, free_at, planned, now_s = random.Random(seed), {}, [], 0.0
    unused = list(KINDS)
    while len(planned) < count:
        sender = chance.randrange(senders)
        free = {kind: (kind.target, sender if kind.target == "sender" else None) for kind in KINDS}
        free = {
            kind: target
            for kind, target in free.items()
            if not kind.target or free_at.get(target, 0) <= now_s
        }
        if unused and len(planned) >= count - len(unused) and free.keys().isdisjoint(unused):
            now_s += every_s
            continue
        kinds = [kind for kind in unused if kind in free] or list(free)
        (kind,) = chance.choices(kinds, [kind.weight for kind in kinds])
        unused = [each for each in unused if each != kind]
        length_s = min(kind.longest_s, longest_s) * chance.random() ** 2
        free_at[free[kind]] = now_s + length_s + chance.uniform(0, min(6, longest_s))
        planned.append((now_s, length_s, kind, sender))
        now_s += chance.expovariate(1 / every_s)
    return planned


def inject(rig, planned, seed):
    """Returns how many of each kind there were."""
    chance, steps, counts = random.Random(seed), [], Counter()
    for number, (start_s, length_s, kind, sender) in enumerate(planned):
        fault = kind.fault(rig, chance, *[rig.senders[sender]] * (kind.target == "sender"))
        steps += [(start_s, 2 * number, fault), (start_s + length_s, 2 * number + 1, fault)]
        counts[kind.fault.__name__.replace("_", " ")] += 1
    began_at = time.monotonic()
    for due_s, _, fault in sorted(steps):
        time.sleep(max(0, began_at + due_s - time.monotonic()))
        asked_at = time.monotonic()
        next(fault, None)
        # A fault that had to wait for its target holds up the plan, and does not crowd the next ones.
        began_at += time.monotonic() - asked_at
    return counts
