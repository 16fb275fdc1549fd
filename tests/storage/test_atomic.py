from pathlib import Path

import pytest

from streamscore.storage import _atomic


@pytest.mark.parametrize(("refusals", "content"), [(2, b"new"), (3, b"old")])
def test_a_file_that_windows_holds_open_for_a_moment_is_replaced(tmp_path, monkeypatch, refusals, content):
    target, replace, left = tmp_path / "summary.json", Path.replace, iter(range(refusals))
    target.write_bytes(b"old")

    def refusing(source, destination):
        if next(left, None) is not None:
            raise PermissionError(13, "Access is denied")
        return replace(source, destination)

    monkeypatch.setattr(Path, "replace", refusing)
    monkeypatch.setattr(_atomic, "_RETRY_PAUSES_S", (0, 0))
    failed = False
    try:
        with _atomic.replace_atomically(target) as file:
            file.write(b"new")
    except PermissionError:
        failed = True
    assert (target.read_bytes(), failed) == (content, content == b"old")
    assert list(tmp_path.iterdir()) == [target]
