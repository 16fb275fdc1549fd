"""Works the beds through the HTTP API, and remembers what the ward has confirmed."""

import json
import queue
import threading
import time
import uuid
from collections import Counter, defaultdict
from urllib.error import HTTPError
from urllib.request import Request, urlopen


class Nurse:
    """Sends one action at a time, again and again until it is confirmed, as the page does."""

    def __init__(self, port):
        self.notes, self.new_patients, self.refusals = defaultdict(dict), Counter(), []
        self._url = f"http://127.0.0.1:{port}/api/beds"
        self._waiting = queue.Queue()
        threading.Thread(target=self._work, daemon=True).start()

    @property
    def is_done(self):
        return not self._waiting.unfinished_tasks

    def ask(self, bed, kind, text=""):
        """A withdrawal takes back the bed's last note."""
        self._waiting.put((bed, kind, text))

    def shown_notes(self, bed):
        with urlopen(f"{self._url}/{bed}/journal") as answer:
            return {
                e["id"]: e["text"] for e in json.load(answer) if e["kind"] == "note" and not e["withdrawn"]
            }

    def _work(self):
        while True:
            bed, kind, text = self._waiting.get()
            notes, action_id = self.notes[bed], uuid.uuid4().hex
            if kind == "note":
                notes[action_id] = text
            elif kind == "withdraw":
                text = notes.popitem()[0] if notes else None
            elif kind == "new_patient":
                notes.clear()
                self.new_patients[bed] += 1
            while text is not None and not self._is_answered(
                bed, {"kind": kind, "text": text, "id": action_id}
            ):
                time.sleep(0.2)
            self._waiting.task_done()

    def _is_answered(self, bed, action):
        body, headers = json.dumps(action).encode(), {"Content-Type": "application/json"}
        try:
            urlopen(Request(f"{self._url}/{bed}/actions", body, headers), timeout=30).close()
        except HTTPError as refusal:
            with refusal:
                if refusal.code != 400:
                    return False
                self.refusals.append(f"{bed}: {action} was refused: {refusal.read().decode()}")
        except OSError:
            return False
        return True
