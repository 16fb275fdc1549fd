import ast
import pickle
import re
from pathlib import Path

import numpy as np
import pytest

import streamscore
from streamscore.core._errors import StreamscoreError, naming, sentence_of, spelt
from streamscore.live.ward._file import read_ward_file

PACKAGE = Path(streamscore.__file__).parent
FLAG = re.compile(r"(?<![\w-])--([a-z]|$)")
# Neither a Python function nor the check of a ward file leads to these, so they may spell flags out.
ONLY_FOR_COMMANDS = (
    *("cli/", "batch/", "training/", "labels/", "outputs/export/", "outputs/page/", "outputs/review/"),
    *("methods/_catalogue.py", "methods/_mporas.py", "methods/_supervised.py require_columns"),
    *("acquisition/files/monitors/_reference.py", "storage/_paths.py", "outputs/report/_report.py report_of"),
    *("live/_listeners.py reach_broker", "live/_listeners.py start_page", "live/journal/_folder.py"),
    *("live/ward/_overview.py", "outputs/mqtt/_broker_link.py", "outputs/mqtt/_embedded_broker.py"),
)
# These put a warning together, or name only --baud, which no Python function takes.
NOT_SPELT = (
    *("acquisition/_montage.py choose_rate", "acquisition/_rate_check.py _explain", "core/_errors.py"),
    *("acquisition/files/_open.py advise_other_channels", "acquisition/files/_stamped.py _rate_shown"),
    *("acquisition/files/formats/_capture.py _find_profile", "acquisition/files/formats/_recorded.py"),
    *("acquisition/files/formats/_cyton_card.py", "acquisition/files/text/_file.py"),
    *("acquisition/serial/_link.py _diagnose", "acquisition/serial/_ports.py", "waves/_polarity.py"),
)


def texts_in(node, function=""):
    """Each literal with its function's name, except docstrings and what is logged."""
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield function, node
    is_logged = isinstance(node, ast.Call) and re.search(
        r"^tell$|\.(info|_?warn|error)", ast.unparse(node.func)
    )
    if not is_logged and not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
        for child in ast.iter_child_nodes(node):
            yield from texts_in(
                child, node.name if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef) else function
            )


def modules():
    for path in sorted(PACKAGE.rglob("*.py")):
        yield path.relative_to(PACKAGE).as_posix(), ast.parse(path.read_text("utf-8"))


def test_an_error_keeps_its_options_across_processes_and_inside_another():
    error = StreamscoreError("'--unit {x}' is odd: " + naming("give {unit:mV}, or {whole_night}") + ".")
    outer = pickle.loads(pickle.dumps(StreamscoreError("ward.toml: " + sentence_of(error))))
    assert (type(str(outer)), outer.args) == (
        str,
        ("ward.toml: '--unit {x}' is odd: give --unit mV, or --whole-night.",),
    )
    assert str(outer) == outer.args[0]
    assert (
        spelt(sentence_of(outer), "=".join)
        == "ward.toml: '--unit {x}' is odd: give unit=mV, or whole_night=."
    )
    assert sentence_of(OSError(2, "gone")) == "[Errno 2] gone"


def test_only_our_own_words_are_searched_for_options():
    for name, tree in modules():
        for node in ast.walk(tree):
            if isinstance(node, ast.Call) and ast.unparse(node.func) == "naming":
                assert isinstance(node.args[0], ast.Constant), f"{name}:{node.lineno}"


def test_no_error_for_python_or_a_ward_file_spells_a_flag_out():
    spelt_out = [
        f"{name}:{text.lineno} {function}"
        for name, tree in modules()
        for function, text in texts_in(tree)
        if FLAG.search(text.value) and not f"{name} {function}".startswith(ONLY_FOR_COMMANDS + NOT_SPELT)
    ]
    assert not spelt_out, "Name these options with naming() or flag_of():\n" + "\n".join(spelt_out)


def test_a_users_text_that_looks_like_a_flag_stays_as_it_is(tmp_path):
    with pytest.raises(StreamscoreError, match=r"^The array has no channel '--unit V': `channel` takes"):
        streamscore.score(np.zeros(3000), rate_hz=100, channel="--unit V")
    (tmp_path / "--mode.toml").write_text("[beds.a]\nsource = 'lsl'\non = ['alarm=--speed']")
    with pytest.raises(StreamscoreError, match=r"--mode.toml, bed 'a': the key `on` alarm names '--speed', "):
        read_ward_file(tmp_path / "--mode.toml")
