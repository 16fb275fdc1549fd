"""The same samples come out of what each device's programs save, with the device's own warnings."""

import gzip
import io
import zipfile
from datetime import datetime, timedelta

import edfio
import numpy as np
import pytest
from support.files import UNIX_S, noise_uv, read_lead, write_xdf

from streamscore.acquisition.files._open import open_file
from streamscore.core._errors import StreamscoreError
from streamscore.core._lead import LeadRequest

EEG = noise_uv(2400)
START = datetime(2024, 3, 4, 23, 59, 57)
MONITOR_HEADER = "TimeStamp,RAW_TP9,RAW_AF7,RAW_AF8,RAW_TP10,HeadBandOn,HSI_TP9,HSI_AF7,HSI_AF8,HSI_TP10\n"


def lines(form, header="", *, rate_hz=256, lost=(), **more):
    """``more`` are further fields, as functions of the row's number."""
    rows = (
        form.format(
            n=n,
            uv=uv,
            s=n / rate_hz,
            unix=UNIX_S + n / rate_hz,
            at=START + timedelta(seconds=n / rate_hz),
            **{name: field(n) for name, field in more.items()},
        )
        for n, uv in enumerate(EEG)
        if n not in lost
    )
    return header + "\n".join(rows) + "\n"


def save(folder, content, name="signal.csv"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name


def zipped(**files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


def without(lost):
    return np.where(np.isin(np.arange(len(EEG)), lost), np.nan, EEG)


MONITOR = lines("{at:%Y-%m-%d %H:%M:%S.%f},1,{uv},2,0,1,1,2,1,1", MONITOR_HEADER)
MUSE_FILES = {
    "Mind Monitor's zip": zipped(**{"night/monitor.csv": MONITOR, "__MACOSX/._monitor.csv": "x"}),
    "EEG-ExPy": lines("{unix:.3f},1,{uv},2,0,5,0", "timestamps,TP9,AF7,AF8,TP10,Right AUX,Marker0\n"),
    "a marker with no name": lines(
        "{unix:.3f},1,{uv},2,0,5{marker}",
        "timestamps,TP9,AF7,AF8,TP10,Right AUX\n",
        marker=lambda n: ",0" * (n > 12),
    ),
    "Petal": lines(
        "{id},{s:.6f},{packet:.3f},1,{uv},2,0,-1000",
        "id,lsl_ts,unix_ts,ch1,ch2,ch3,ch4,ch5\n",
        id=lambda n: (64_000 + n) % 2**16,
        packet=lambda n: UNIX_S + n // 12 * 12 / 256,
    ),
    "BrainFlow": lines("{packet}\t1\t{uv}\t2\t0\t0\t{unix:.4f}\t0", packet=lambda n: n // 12),
    "BrainFlow, 2016": lines("0.0\t1\t{uv}\t2\t0\t{unix:.6f}\t0"),
}


@pytest.mark.parametrize("name", MUSE_FILES)
def test_a_muse_is_known_whichever_program_saved_it(tmp_path, name):
    lead, samples_uv = read_lead(save(tmp_path, MUSE_FILES[name]))
    assert (lead.label, lead.rate_hz, len(lead.electrodes.names)) == ("AF7-TP10", 256, 4)
    assert lead.started_at.timestamp() in (UNIX_S, START.timestamp())
    assert np.array_equal(samples_uv, EEG)


@pytest.mark.parametrize(
    "content",
    [
        lines("{unix},{uv},1,2,3,4,5,6,7,0", "timestamps,e0,e1,e2,e3,e4,e5,e6,e7,stim\n", rate_hz=250),
        lines("{count}\t{uv}\t1\t2\t3\t{unix:.6f}\t0", rate_hz=250, count=lambda n: n % 256),
        lines("{packet},{uv},{unix:.4f}", rate_hz=250, packet=lambda n: 7 + n // 5),
        lines("{s},{uv}", "Tiempo,EEG\n", rate_hz=250),
    ],
    ids=["EEG-ExPy", "a board with a Muse's columns", "packets beside stamps", "time by another name"],
)
def test_other_boards_give_their_first_channel(tmp_path, content):
    lead, samples_uv = read_lead(save(tmp_path, content))
    assert lead.rate_hz == 250
    assert np.array_equal(samples_uv, EEG)


@pytest.mark.parametrize(
    ("bottom", "top"), [(0, 200), (1, 100), (0, 127), (0, 15), (0, 255), (0, 999), (1, 2000)]
)
@pytest.mark.parametrize("header", ["%OpenBCI Raw EEG Data\n%Number of channels = 1\n", "counter,EEG\n"])
def test_a_counter_may_wrap_anywhere(tmp_path, bottom, top, header):
    lost = range(1310, 1315)
    content = lines("{count},{uv}", header, lost=lost, count=lambda n: bottom + n % (top - bottom + 1))
    np.testing.assert_array_equal(read_lead(save(tmp_path, content), rate_hz=200)[1], without(lost))


def test_a_loss_across_the_wrap_is_found_and_a_garbled_count_is_none(tmp_path):
    lost = range(1204, 1209)
    content = lines("{count},{uv}", "index,EEG\n", lost=lost, count=lambda n: 77 if n == 1500 else n % 201)
    np.testing.assert_array_equal(read_lead(save(tmp_path, content), rate_hz=200)[1], without(lost))


def test_a_counter_may_have_any_name_and_place(tmp_path):
    lost = range(1310, 1315)
    content = lines("{uv},{count}", "EEG,Sample\n", lost=lost, count=lambda n: n % 200)
    np.testing.assert_array_equal(read_lead(save(tmp_path, content), rate_hz=200)[1], without(lost))


def test_a_leap_that_a_counter_makes_in_every_turn_is_no_loss(tmp_path):
    content = lines("{count},{uv}", "packet,EEG\n", count=lambda n: n % 201 and (n % 201 + 1) // 2 + 100)
    np.testing.assert_array_equal(read_lead(save(tmp_path, content), rate_hz=200)[1], EEG)


@pytest.mark.parametrize("rows", [12, 100])
def test_unnamed_stamps_beside_packet_numbers_give_the_rate(tmp_path, rows):
    content = lines("{packet},{uv},{stamp}", packet=lambda n: n // rows, stamp=lambda n: round(n / 256, 4))
    lead, samples_uv = read_lead(save(tmp_path, content))
    assert lead.rate_hz == 256
    assert np.array_equal(samples_uv, EEG)


def test_packet_numbers_are_no_time_but_show_what_was_lost(tmp_path):
    lost = range(1200, 1224)
    path = save(tmp_path, lines("{packet},{uv}", lost=lost, packet=lambda n: n // 12))
    with pytest.raises(StreamscoreError, match="give --rate"):
        read_lead(path)
    np.testing.assert_array_equal(read_lead(path, rate_hz=256)[1], without(lost))


@pytest.mark.parametrize(
    ("header", "number"), [("", lambda n: n // 19 * 2 + (n % 19 > 6)), ("trial,EEG\n", lambda n: n // 200)]
)
def test_numbers_of_uneven_packets_and_of_trials_give_no_rate(tmp_path, header, number):
    with pytest.raises(StreamscoreError, match="give --rate"):
        read_lead(save(tmp_path, lines("{number},{uv}", header, number=number)), channel="2")


def flagged(path, **request):
    """The rows that each electrode, and under None the whole device, has a warning for."""
    signal = open_file(path, LeadRequest(**request))
    flags = np.concatenate([[chunk.contact_flags] * len(chunk.samples_uv) for chunk in signal.chunks()])
    names = (None, *(signal.lead.electrodes.names if signal.lead.electrodes else ()))
    found = {name: np.flatnonzero(flags.astype(int) >> bit & 1) for bit, name in enumerate(names)}
    return {name: range(rows[0], rows[0] + len(rows)) for name, rows in found.items() if len(rows)}


@pytest.mark.parametrize("every", [1, 25])
def test_mind_monitors_warnings_reach_the_electrodes_that_they_are_about(tmp_path, every):
    def warnings(n):
        cells = [int(not 100 <= n < 200), 2, 4 if 500 <= n < 600 else 1, 4 if n >= 900 else 1, 1]
        return ",".join(map(str, cells)) if n % every == 0 else ",,,,"

    form = "{at:%Y-%m-%d %H:%M:%S.%f},1,{uv},2,0,{warnings}"
    path = save(tmp_path, lines(form, MONITOR_HEADER, warnings=warnings))
    off = {None: range(100, 200)}
    assert flagged(path) == {**off, "AF7": range(500, 600), "AF8": range(900, 2400)}
    assert flagged(path, channel="AF7-TP9") == {**off, "AF7": range(500, 600)}
    assert flagged(path, channel="TP9") == off
    path = save(
        tmp_path, lines(form, MONITOR_HEADER, warnings=lambda n: "1" + warnings(n)[1:] * (n % every == 0))
    )
    assert flagged(path, channel="AF8") == {None: range(900, 2400)}


def test_a_thinkgears_log_gets_its_profile(tmp_path):
    header = "poorSignal,eegRawValue,attention,meditation\n"
    path = save(
        tmp_path,
        lines("{poor},{raw},40,60", header, poor=lambda n: 200 if n < 9 else 26, raw=lambda n: round(EEG[n])),
    )
    lead, samples_uv = read_lead(path)
    assert (lead.rate_hz, lead.highpass_hz, flagged(path)) == (512, 3, {None: range(9)})
    np.testing.assert_allclose(samples_uv, EEG.round() * 0.22, rtol=0.01)


def card(**options):
    return lines(
        "{count:02X},{hex:06X}" + ",800000" * 7 + "{motion}",
        count=lambda n: n % 256,
        hex=lambda n: round(EEG[n] / 0.02235174) % 2**24,
        motion=lambda n: ",FFF0,0020,1F00" * (n % 10 == 0),
        **options,
    )


def test_a_cytons_card_is_read_as_hexadecimal_with_its_pauses(tmp_path):
    first, second = card(lost=range(254, 259)), card()
    footer = "\n%Total time mS:\n0003A980\n%block, uS\n00000012,00000A01\n"
    content = f"%STOP AT\n00001000\n{first}%START AT\n00003000\n%STOP AT\n000037D0\n{second}{footer}"
    lead, samples_uv = read_lead(save(tmp_path, content.encode() + b"\xff" * 2**21, "OBCI_01.TXT"))
    assert lead.rate_hz == 250
    np.testing.assert_allclose(samples_uv, [*without(range(254, 259)), *[np.nan] * 500, *EEG], atol=0.02)


def test_hexadecimal_that_a_spreadsheet_changed_is_never_read_as_decimal(tmp_path):
    with pytest.raises(StreamscoreError, match="Cyton's SD card"):
        read_lead(save(tmp_path, card().replace(",000", ",").replace(",", ";")), rate_hz=250, channel="1")


@pytest.mark.parametrize("pack", [gzip.compress, lambda content: zipped(night=content)], ids=["gzip", "zip"])
def test_edf_and_xdf_may_be_packed(tmp_path, pack):
    edf = edfio.Edf(
        [edfio.EdfSignal(EEG, 100)], annotations=[edfio.EdfAnnotation(3, None, "T_r zu")]
    ).to_bytes()
    xdf = write_xdf(tmp_path / "a.xdf", ("EEG", 100, ["Cz"], np.arange(2400) / 100, EEG)).read_bytes()
    for content in (xdf, edf.replace(b"T_r", b"T\xfcr")):
        path = save(tmp_path, pack(content), "night.gz")
        np.testing.assert_allclose(read_lead(path)[1], EEG, atol=0.01)
    assert open_file(path, LeadRequest()).markers == [(3, "T\xfcr zu")]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped(a=MONITOR, b=MONITOR), "archive of 2 files"),
        (zipped(**{"[Content_Types].xml": "", "xl/workbook.xml": ""}), "workbook: save it as CSV"),
        (zipped(a=MONITOR)[:-100], "incomplete zip"),
        (lines("{n},{s},{unix},0.1,0.2,0.3", "id,lsl_ts,unix_ts,x,y,z\n"), "no column of raw EEG"),
    ],
    ids=range(4),
)
def test_what_is_not_one_signal_is_refused(tmp_path, content, message):
    with pytest.raises(StreamscoreError, match=message):
        read_lead(save(tmp_path, content))


@pytest.mark.parametrize("pack", [gzip.compress, lambda content: zipped(night=content)], ids=["gzip", "zip"])
def test_a_small_archive_may_not_unpack_without_limit(tmp_path, monkeypatch, pack):
    monkeypatch.setattr("streamscore.storage._packed._ALLOWED_BYTES", 2**20)
    with pytest.raises(StreamscoreError, match="limit of 200 times its size"):
        read_lead(save(tmp_path, pack(b"1.5\n" * 2**19)), rate_hz=100)


@pytest.mark.parametrize("unit", ["\xb5V".encode("latin-1"), "\xb5V".encode(), "\u03bcV".encode()])
def test_wfdb_may_spell_microvolts_with_a_greek_letter(tmp_path, unit):
    (100 * EEG).round().astype("<i2").tofile(tmp_path / "a.dat")
    header = b"# note\na 1 100 2400\na.dat 16 100(0)/" + unit + b" 16 0 0 0 0 EEG\n"
    np.testing.assert_allclose(read_lead(save(tmp_path, header, "a.hea"))[1], EEG)
