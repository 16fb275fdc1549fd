import json

import pytest
from support.browser import fits_a_phone
from support.commands import json_lines
from support.labelled_nights import STAGES, call_cli, night_samples, write_edf, write_study


@pytest.fixture
def manifest(tmp_path):
    return write_study(tmp_path / "data")


def evaluated(*arguments):
    result = call_cli("evaluate", *arguments, "--json")
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def test_the_figures_are_those_of_the_stages_that_score_prints(shared_data):
    nights = evaluated(shared_data / "nights/manifest.csv")["nights"]
    for night in nights:
        path = shared_data / "nights" / night["name"]
        stages = [each["stage"] for each in json_lines(call_cli("score", path, "--json").stdout)]
        labels = path.with_suffix(".txt").read_text().split()
        hits = [label == stage for label, stage in zip(labels, stages, strict=True) if label != "?"]
        assert (night["epochs"], night["accuracy"]) == (len(hits), sum(hits) / len(hits))
    assert len(nights) == 2


def test_a_declined_labelled_epoch_counts_as_wrong(manifest):
    write_edf(manifest.parent / "ann.edf", night_samples(["?"] * len(STAGES)))
    result = evaluated(manifest)
    assert (result["epochs"], result["declined_share"]) == (48, 1 / 3)
    assert (result["nights"][0]["accuracy"], result["confusion"]["W"]["declined"]) == (0, 4)


def test_the_readable_report_holds_the_same_figures(manifest):
    result, text = evaluated(manifest), call_cli("evaluate", manifest).stdout
    for figure in (result["kappa"], result["revised"]["macro_f1"], result["calibration_error"]):
        assert f"{figure:.3f}" in text
    assert "OPTIMISTIC" not in text


def test_a_split_within_nights_is_marked_as_optimistic(manifest):
    by_subject = evaluated(manifest, "--method", "gunes-tree")
    by_epoch = evaluated(manifest, "--method", "gunes-tree", "--split", "epochs", "--folds", 2)
    assert [(each["folds"], each["epochs"], each["optimistic"]) for each in (by_subject, by_epoch)] == [
        (3, 48, False),
        (2, 48, True),
    ]
    assert by_subject["kappa"] > 0.5


def test_xing_is_judged_on_wake_and_sleep_as_it_scores_a_file(tmp_path):
    result = evaluated(write_study(tmp_path, ["ann"], ["W"] * 12 + ["N3"] * 12), "--model", "xing")
    assert (result["stages"], result["decisions"], result["accuracy"]) == (["W", "S"], "whole_night", 1)
    assert result["live"]["declined_share"] > 0


def test_finished_nights_are_skipped_until_their_labels_change(manifest, tmp_path):
    expected = evaluated(manifest)
    arguments = ("evaluate", manifest, "--json", "--out", tmp_path / "out")
    first, second = call_cli(*arguments), call_cli(*arguments)
    assert json.loads(first.stdout) == json.loads(second.stdout) == expected
    assert "0 written, 3 skipped" in second.stderr
    (manifest.parent / "bo.txt").write_text("W\n" * len(STAGES))
    assert "1 written, 2 skipped" in call_cli(*arguments).stderr


def test_held_out_decisions_are_kept_until_any_night_changes(manifest, tmp_path):
    arguments = ("evaluate", manifest, "--method", "gunes-tree", "--json", "--out", tmp_path / "out")
    first, second = call_cli(*arguments), call_cli(*arguments)
    assert json.loads(first.stdout) == json.loads(second.stdout)
    assert "0 written, 3 skipped" in second.stderr
    kept = json.loads((tmp_path / "out" / "bo.json").read_text())
    hits = [label == stage for label, stage in zip(kept["labels"], kept["live"], strict=True)]
    assert sum(hits) / len(hits) == json.loads(first.stdout)["nights"][1]["accuracy"]
    (manifest.parent / "bo.txt").write_text("W\nN2\n" * (len(STAGES) // 2))
    assert "3 written" in call_cli(*arguments).stderr


def test_night_figures_are_those_of_the_report(manifest):
    report = json.loads(call_cli("report", manifest.with_name("ann.edf"), "--json").stdout)
    figures = evaluated(manifest)["nights"][0]["figures"]
    assert figures["total_sleep_min"] == {"labelled": 6, "decided": report["total_sleep_min"]}
    assert figures["stage_min"]["N3"] == {"labelled": 1.5, "decided": report["stage_min"]["N3"]}


def test_repeated_models_and_methods_are_compared(manifest, tmp_path):
    chosen = (["--model", "sleep-v1"], ["--model", "sleep-v2"], ["--method", "gunes-tree"])
    options = [word for each in chosen for word in each]
    alone = [evaluated(manifest, *each) for each in chosen]
    assert evaluated(manifest, *options, "--out", tmp_path / "out")["comparison"] == alone
    assert len(list(tmp_path.glob("out/*/bo.json"))) == 3
    rows = call_cli("evaluate", manifest, *options).stdout.splitlines()[1:4]
    for row, (_, name), figures in zip(rows, chosen, alone, strict=True):
        assert row.startswith(name)
        assert f"{figures['kappa']:.3f}" in row


def test_one_cause_of_failure_is_told_once(manifest):
    for name in ("ann", "cy"):
        manifest.with_name(f"{name}.txt").write_text("W\ndozing\n")
    result = call_cli("evaluate", manifest, "--model", "sleep-v1", "--model", "sleep-v2")
    assert (result.returncode, result.stderr.count("dozing"), result.stderr.count("cy.edf")) == (1, 1, 1)
    assert "sleep-v2" in result.stdout


def test_a_method_that_cannot_be_fitted_costs_only_its_own_row(tmp_path):
    manifest = write_study(tmp_path, stages=["W"] * 4)
    result = call_cli("evaluate", manifest, "--method", "gunes-tree", "--model", "sleep-v1", "--json")
    assert [each["model"] for each in json.loads(result.stdout)["comparison"]] == ["sleep-v1"]
    assert result.returncode == 1
    assert "no figures for gunes-tree" in result.stderr


def test_the_validation_report_in_a_browser(page, tmp_path):
    manifest, report = write_study(tmp_path), tmp_path / "validation.html"
    manifest.write_text(manifest.read_text().replace("\nbo,", "\n<b>bo</b>,"))
    options = ("--model", "sleep-v1", "--method", "gunes-tree", "--report", report)
    first = evaluated(manifest, *options)["comparison"][0]
    page.goto(report.as_uri())
    assert page.locator("details").first.locator(".hypnogram .title").all_inner_texts() == [
        "Labels",
        "sleep-v1",
        "gunes-tree in folds",
    ]
    assert "<b>bo</b>" in page.locator("summary").nth(1).inner_text()
    shown = page.locator("#scorer-1")
    for section, figures in zip(
        shown.locator(".classes").all(), first["whole_night"]["classes"].values(), strict=True
    ):
        assert f"kappa {figures['kappa']:.2f}".replace("-", "\N{MINUS SIGN}") in section.inner_text()
        assert f"{figures['specificity']['W']:.1%}" in section.inner_text()
    total_sleep = shown.locator(".bland-altman").first
    assert total_sleep.locator(".dot").count() == 3
    assert f"{abs(first['night_figures']['total_sleep_min']['bias']):.1f}" in total_sleep.inner_text()
    fits_a_phone(page)


def test_a_bad_night_is_named_and_the_others_are_judged(manifest):
    (manifest.parent / "bo.edf").write_bytes(bytes(300))
    result = call_cli("evaluate", manifest, "--json")
    figures = json.loads(result.stdout)
    assert (result.returncode, figures["epochs"], figures["failed"]) == (
        1,
        32,
        [str(manifest.parent / "bo.edf")],
    )


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ("--model sleep-v1 --folds 2", "leave out --folds"),
        ("--model sleep-v1 --model depth-v2", "cannot be compared"),
        ("--reference-column se", "leave out --reference-column"),
        ("--mode anesthesia --report v.html", "leave out --report"),
        ("--report absent/v.html", "give another --report"),
        ("--method gunes-tree --folds 4", "--folds 3 or fewer"),
        ("--mode anesthesia --split epochs", "leave out --split"),
        ("--jobs 2 --scheduler tcp://127.0.0.1:1", "give one of them"),
    ],
)
def test_options_that_do_not_fit_get_one_sentence(manifest, options, complaint):
    result = call_cli("evaluate", manifest, *options.split())
    assert (result.returncode, result.stdout, len(result.stderr.splitlines())) == (1, "", 1)
    assert complaint in result.stderr
