import pytest
from support.commands import json_lines
from support.labelled_nights import STAGES, call_cli, write_night

from streamscore.methods._catalogue import METHOD_NAMES
from streamscore.scoring._models import find_model, load_model

FITTED = [name for name in METHOD_NAMES if name != "xing"]


@pytest.mark.parametrize("name", FITTED)
def test_each_method_runs_by_its_name_from_a_small_file(tmp_path, name):
    result = call_cli("score", write_night(tmp_path / "night.edf"), "--model", name, "--json")
    messages = json_lines(result.stdout)
    assert [message["model"] for message in messages] == [name] * len(STAGES)
    assert all(message["stage"] for message in messages)
    assert load_model(name).method == name
    assert find_model(name).stat().st_size < 150_000


def test_they_agree_with_a_night_that_they_saw_and_say_that_they_saw_it(shared_data, tmp_path):
    night = shared_data / "nights" / "dynamo"
    (tmp_path / "one.csv").write_text(f"subject,path,labels\ndynamo,{night}.edf,{night}.txt\n")
    models = [word for name in FITTED for word in ("--model", name)]
    [result] = json_lines(call_cli("evaluate", tmp_path / "one.csv", *models, "--json").stdout)
    assert [(each["optimistic"], each["kappa"] > 0.5) for each in result["comparison"]] == [(True, True)] * 6
