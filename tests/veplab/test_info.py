import json

from saved_recordings import EVENTS, SAMPLES, csv_text


def test_info_with_every_reading_option(veplab_cli, tmp_path):
    rows = csv_text().splitlines(keepends=True)
    (tmp_path / "rec.csv").write_text("".join(rows[:1001] + rows[1021:]))
    (tmp_path / "events.csv").write_bytes("onset,type,eye\n1.5,flash,левый\n".encode("cp1251"))
    done = veplab_cli(
        *("info", tmp_path / "rec.csv", "--json", "--rate", 250, "--unit", "uV"),
        *("--channel-names", "A, B, C", "--events", tmp_path / "events.csv"),
        *("--event-column", "eye", "--encoding", "cp1251"),
    )
    info = json.loads(done.stdout)
    assert (info["channels"], info["rate_hz"], info["samples"]) == (["A", "B", "C"], 250, SAMPLES)
    assert (info["events"], info["gaps"], info["samples_lost"]) == ({"левый": 1}, 1, 20)


def test_info_in_words_and_on_bad_input(veplab_cli, tmp_path):
    (tmp_path / "rec.csv").write_text(csv_text().replace("Oz", "\x1b[2JOz"))
    done = veplab_cli("info", tmp_path / "rec.csv")
    assert "3 channels at 250 Hz, 5,000 samples (20.0 s)" in done.stdout
    assert f"{sum(code == '2' for _, code in EVENTS)} × 2" in done.stdout
    assert "\x1b" not in done.stdout
    assert "microvolts were assumed" in done.stderr
    assert "Check the path" in veplab_cli("info", tmp_path / "absent.edf", status=2).stderr
