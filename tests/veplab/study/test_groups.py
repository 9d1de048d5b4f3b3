"""From a folder of results to a group's table, grand averages and comparisons."""

import shutil

import mne
import numpy as np
import pandas
import pytest
from flag_codes import codes, texts
from made_up_people import epochs, saved
from scipy import stats
from virtual_exams import examined
from virtual_runs import virtual_run

import veplab
from veplab.results.writer import write_result
from veplab.study import statistics
from veplab.study.participants import read_participants

P1 = {"P1": ("mean", 88, 112)}
SIZES = {"01": 4, "02": 5, "03": 6.5, "04": 7, "05": 9, "06": 10, "07": 10.5, "08": 13}
GROUPS = "participant_id\tgroup\n" + "".join(
    f"sub-{name}\t{'patients' if size < 8 else 'controls'}\n" for name, size in SIZES.items()
)


@pytest.fixture(scope="module")
def batch(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    saved(
        folder / "files", {name: {"a": uv, "b": uv - 3} for name, uv in SIZES.items()}, noise_uv=2
    )
    (folder / "files" / "09-epo.fif").write_text("cut off")
    (folder / "groups.tsv").write_text(f"{GROUPS}sub-09\tcontrols.\nsub-10\tCONTROLS\n")
    veplab.batch(folder / "files", metrics=P1, versus=("a", "b"), out=folder / "out", jobs=1)
    return folder / "out"


@pytest.fixture(scope="module")
def group(batch):
    return veplab.group(batch, participants=batch.parent / "groups.tsv")


def values(group, condition, metric="P1"):
    table = group.to_data_frame().query("condition == @condition and metric == @metric")
    return table.set_index("subject")["value"].dropna()


def test_everyone_has_a_row_for_every_metric_and_whoever_is_missing_has_the_reason(group):
    table = group.to_data_frame()
    assert table.groupby(["condition", "metric"]).size().unique().tolist() == [10]
    assert table.query("subject == 'sub-09'")["flags"].unique().tolist() == ["missing not-measured"]
    assert set(table.query("subject == 'sub-10'")["group"]) == {"controls"}
    assert "09-epo.fif is not used" in texts(group.summary["flags"], "not-measured")
    assert "No recording was found for: sub-10" in texts(group.summary["flags"], "missing")
    assert table.query("metric == 'P1'").dropna(subset="value")["sme"].between(0.05, 1).all()


def test_the_grand_averages_are_mnes(group, batch):
    own = [veplab.load(folder).evokeds for folder in sorted(batch.glob("*/"))]
    expected = {
        "a": mne.grand_average([each["a"] for each in own]).data,
        "b / patients": mne.grand_average([each["b"] for each in own[:4]]).data,
        "a - b": np.mean([each["a"].data - each["b"].data for each in own], axis=0),
    }
    for name, data in expected.items():
        np.testing.assert_allclose(group.evokeds[name].data, data, atol=1e-11)
    assert [group.evokeds[name].nave for name in expected] == [8, 4, 8]


def test_a_grand_average_says_as_its_runs_do_that_names_placed_its_electrodes(group, batch):
    ours, theirs = group.evokeds["a"].info, veplab.load(min(batch.glob("*/"))).evokeds["a"].info
    assert ours["description"] == theirs["description"]
    np.testing.assert_allclose(
        *([ch["loc"][:3] for ch in e["chs"]] for e in (ours, theirs)), atol=1e-7
    )


def test_two_runs_of_noise_make_no_amplitude_in_a_persons_row(tmp_path):
    for seed in range(2):
        scenario = {"seed": seed, "response": {"amplitude_uv": 0}}
        settings = {"sweeps": 12, "subject": "P1", "steady": {"frequency_hz": 6}}
        run = virtual_run(tmp_path / f"run{seed}", scenario, **settings).record()
        write_result(run.averaged(), run.folder)
    amplitudes = "unit == 'uV' and metric.str.contains(' 6 Hz')"
    lows = [
        veplab.load(run).to_data_frame().query(amplitudes)["low"].item()
        for run in tmp_path.iterdir()
    ]
    assert lows == [0, 0]
    assert veplab.group(tmp_path).to_data_frame().query(amplitudes)["low"].item() == 0


def test_the_comparisons_are_scipys(group):
    a, b = values(group, "a"), values(group, "b")
    found = group.comparisons.fillna({"within": ""}).set_index(["kind", "within", "metric"])
    for row, test in (
        (found.loc["paired", "", "P1"], stats.ttest_rel(a, b)),
        (found.loc["between", "a", "P1"], stats.ttest_ind(a[:4], a[4:], equal_var=False)),
    ):
        expected = (test.statistic, test.df, test.pvalue, *test.confidence_interval())
        assert tuple(row[["t", "df", "p_value", "low", "high"]]) == pytest.approx(
            expected, abs=1e-3
        )
        assert row["effect_low"] < row["effect_size"] < row["effect_high"]
        assert row["missing"] == "sub-09, sub-10"
    wave = found.loc["paired", "", "waveform"]
    assert (wave["p_value"] < 0.02, wave["from_ms"] < 100 < wave["to_ms"]) == (True, True)


def test_an_effects_interval_holds_the_true_one():
    def holds(seed):
        random = np.random.default_rng(seed)
        one, other = random.normal(1, 1, 8), random.normal(0, 2, 14)
        tests = (statistics.paired(one), 1), (statistics.between(one, other), 1 / np.sqrt(2.5))
        return [each.effect_interval[0] < true < each.effect_interval[1] for each, true in tests]

    assert np.mean([holds(seed) for seed in range(600)], axis=0) == pytest.approx(0.95, abs=0.025)


def test_clusters_between_groups_have_the_p_value_of_all_their_permutations():
    """With one sample, that is the share of the ways to part the people that give so large a t."""
    one, other = np.random.default_rng(6).normal([[1.2], [0]], 1, (2, 7))
    exact = stats.ttest_ind(one, other, method=stats.PermutationMethod(np.inf)).pvalue
    assert 0.02 < exact < 0.05
    for sets in ((one, other), (other, one)):
        (cluster,) = statistics.clusters(*(np.column_stack([each, 0 * each]) for each in sets))
        assert cluster.p_value == pytest.approx(exact, abs=0.008)


def test_a_permutation_counts_by_its_largest_cluster_whatever_the_sign():
    """Beside each positive cluster lies a negative one of twice its size, and the reverse."""
    one, other = np.random.default_rng(6).normal([[1.2], [0]], 1, (2, 7))
    exact = stats.ttest_ind(one, other, method=stats.PermutationMethod(np.inf)).pvalue
    largest, _ = statistics.clusters(*(np.outer(each, [1, 0, -1, -1]) for each in (one, other)))
    assert largest.p_value == pytest.approx(exact, abs=0.008)


def test_a_metric_can_be_chosen_afterwards(group, batch):
    later = veplab.group(batch, metrics={"Again": P1["P1"]}, versus=("b", "a"))
    np.testing.assert_allclose(values(later, "a", "Again"), values(group, "a"), atol=1e-3)
    np.testing.assert_allclose(values(later, "b - a", "Again"), -values(group, "a - b"), atol=1e-3)


def test_a_person_counts_once_however_many_runs_and_copies_they_have(tmp_path):
    sizes = {"ann_1": {"a": 2}, "ann_2": {"a": 4}, "ann_3": {"a": 6}, "bo": {"a": 10}}
    saved(tmp_path / "files", sizes, noise_uv=0.1)
    epochs({"a": 16}, noise_uv=0.1, rate=500).save(tmp_path / "files/cy-epo.fif")
    shutil.copy(tmp_path / "files/bo-epo.fif", tmp_path / "files/copy-epo.fif")
    veplab.batch(tmp_path / "files", out=tmp_path / "out", jobs=1)
    (tmp_path / "people.csv").write_text("subject\nAnn\nbo\ncy\n")
    group = veplab.group(tmp_path / "out", participants=tmp_path / "people.csv")
    (evoked,) = group.evokeds.values()
    assert (evoked.nave, evoked.data[0].max()) == (3, pytest.approx(10e-6, rel=0.02))
    assert "same data as bo-epo.fif" in texts(group.summary["flags"], "left-out")
    assert "subject" in codes(veplab.group(tmp_path / "out").summary["flags"])


def test_two_batches_with_the_same_file_names_are_of_different_people(tmp_path):
    for name, size in (("controls", 9), ("patients", 3)):
        files = saved(tmp_path / "in" / name, {"1": {"a": size}, "2": {"a": size}})
        veplab.batch(files, out=tmp_path / "out" / name, jobs=1)
    (tmp_path / "t.csv").write_text(
        "id,group\ncontrols/1,c\ncontrols/2,c\npatients/1,p\npatients/2,p"
    )
    for folders in (tmp_path / "out", [tmp_path / "out/controls", tmp_path / "out/patients"]):
        assert veplab.group(folders).evokeds["a"].nave == 4
        listed = veplab.group(folders, participants=tmp_path / "t.csv")
        assert listed.evokeds["a / p"].data[0].max() == pytest.approx(3e-6, abs=0.7e-6)


def test_a_run_that_was_filtered_otherwise_is_missing_and_not_mixed_in(batch, tmp_path):
    veplab.average(epochs({"a": 90, "b": 90}), band_hz=(1, 30), out=tmp_path / "odd", report=False)
    group = veplab.group([batch, tmp_path / "odd"])
    assert group.evokeds["a"].nave == 8
    assert "its high-pass is 1 Hz" in texts(group.summary["flags"], "unlike")


def test_a_run_too_short_for_the_others_metric_lacks_only_that(batch, tmp_path):
    short = {"window_ms": (-100, 80), "report": False}
    veplab.average(epochs({"a": 5}, seed=99), out=tmp_path / "short", **short)
    group = veplab.group([batch, tmp_path / "short"])
    rows = group.to_data_frame().query("metric == 'P1'")
    assert "window" in codes(group.summary["flags"])
    assert not any("P1" in ax.get_title() for ax in group.figures["maps"].axes)
    assert rows.query("condition == 'a'")["value"].count() == 8
    assert "window" in rows.query("subject == 'short'")["flags"].iloc[0].split()


def test_a_bad_channel_goes_without_that_person(tmp_path):
    for seed, size in enumerate((4, 8, 30)):
        bad = {"reject": {"bad_channels": ["O1"] if size == 30 else []}}
        recording = epochs({"a": size}, noise_uv=0.1, seed=seed)
        veplab.average(recording, settings=bad, out=tmp_path / f"p{seed}", report=False)
    group = veplab.group(tmp_path)
    assert group.evokeds["a"].data[:2].max(axis=1) == pytest.approx([14e-6, 4.8e-6], rel=0.03)
    assert "O1 (p2)" in texts(group.summary["flags"], "bad-channel")


def test_sessions_are_paired_by_bids_names_or_by_a_table_of_files(tmp_path):
    sizes = {f"sub-{n}_ses-{s}": {"a": n + uv} for n in (1, 2, 3) for s, uv in (("x", 5), ("y", 7))}
    veplab.batch(saved(tmp_path / "files", sizes), out=tmp_path / "out", metrics=P1, jobs=1)
    rows = (f"{name}-epo.fif,P{name[4]},{'after' if 'y' in name else 'before'}\n" for name in sizes)
    (tmp_path / "files.csv").write_text("file,subject,condition\n" + "".join(rows))
    table = {"participants": tmp_path / "files.csv", "versus": ("after", "before")}
    for options in ({"versus": ("y", "x")}, table):
        found = veplab.group(tmp_path / "out", **options).comparisons.set_index("metric").loc["P1"]
        assert (found["n_first"], found["difference"]) == (3, pytest.approx(1.65, abs=0.3))


def test_exams_keep_their_eyes_apart_and_join_their_replicates(tmp_path):
    for person in range(3):
        scenario = {"seed": person, "response": {"left_eye": {"delay_ms": 12}}}
        examined(tmp_path / f"exam{person}", scenario, {"replicates": 1 + (person == 0)}, sweeps=10)
    group = veplab.group(tmp_path, versus=("left", "right"))
    found = group.comparisons.set_index("metric").loc["P100 latency"]
    assert (found["first"], found["n_first"]) == ("reversal, left eye", 3)
    assert found["difference"] == pytest.approx(12, abs=2)
    assert all(
        "simulated" in flags for flags in group.to_data_frame().dropna(subset="value")["flags"]
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"groups": ("patients", "others")}, r"Choose from: patients \(4\), controls"),
        ({"by": "age"}, "Give --by one of: group"),
        ({"versus": ("a", "c")}, "from: a; b"),
        ({"metrics": {"late": ("mean", 500, 600)}}, "Widen --window"),
    ],
)
def test_what_is_not_in_the_study_is_refused_with_what_is(batch, options, words):
    with pytest.raises(veplab.InputError, match=words):
        veplab.group(batch, participants=batch.parent / "groups.tsv", **options)


def test_recordings_are_sent_to_batch(batch):
    with pytest.raises(veplab.InputError, match="first, with 'veplab batch'"):
        veplab.group(batch.parent / "files")


@pytest.mark.parametrize(
    "text",
    [
        "Our study\n\nID;Group\n1;A\n2.0;B\n",
        "\ufeffgroup,subject\nA,SUB-01\nB,002\n,\n",
        "nr\tgroup\n01\tA\n02\tB",
    ],
)
def test_a_table_as_a_spreadsheet_saves_it_names_the_same_people(tmp_path, text):
    (tmp_path / "t.csv").write_text(text, "utf-8")
    table = read_participants(tmp_path / "t.csv")
    names = ("0001.csv", "site/sub-02_task-vep", "12.csv")
    assert [(e := table.find(None, n)) and [*e.details.values()] for n in names] == [
        ["A"],
        ["B"],
        None,
    ]


def test_a_person_in_two_groups_is_refused(tmp_path):
    (tmp_path / "t.csv").write_text("subject,group\n1,A\n01,B\n")
    with pytest.raises(veplab.InputError, match="line 3"):
        read_participants(tmp_path / "t.csv")


def test_a_name_that_could_be_of_two_people_is_refused(tmp_path):
    (tmp_path / "t.csv").write_text("subject\n1\n7\n")
    with pytest.raises(veplab.InputError, match="could be of 7 or 1"):
        read_participants(tmp_path / "t.csv").find(None, "07/1.edf")


def test_users_text_stays_text(tmp_path):
    veplab.batch(saved(tmp_path / "in", {"p1": {"<b>$x_": 5}}), out=tmp_path / "out")
    (tmp_path / "t.csv").write_text("subject,group,value\np1,=1+1,<i>\n")
    veplab.group(tmp_path / "out", participants=tmp_path / "t.csv", out=tmp_path / "g")
    row = pandas.read_csv(tmp_path / "g/metrics.csv").iloc[0]
    assert (row["group"], row["participant_value"]) == ("'=1+1", "<i>")
    assert "<b>" not in (tmp_path / "g/group.html").read_text("utf-8")
    with pytest.raises(veplab.InputError, match="never overwritten"):
        veplab.group(tmp_path / "out", out=tmp_path / "g")
