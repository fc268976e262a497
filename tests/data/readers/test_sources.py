"""Globs, archives and size limits."""

import bz2
import gzip
import io
import lzma
import zipfile

import openpyxl
import pytest

from forebay.data import InputError, read_series
from forebay.data.readers import sources, text


def day(number, stamp="2024-01-{day:02}"):
    rows = (f"{stamp.format(day=number)} {hour:02}:00,{24 * number + hour}\n" for hour in range(24))
    return ("time_utc,price\n" + "".join(rows)).encode()


def zipped(files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, lambda content: zipped({"a": content})])
def test_packing_is_told_from_the_content(pack, read):
    assert read(pack(day(1))).to_list() == list(range(24, 48))
    with pytest.raises(InputError, match="cannot unpack"):
        read(pack(day(1))[:-20])


def test_archive_of_archives_with_other_files(read):
    files = {"b.zip": zipped({"first.csv": day(1)}), "a/2.csv.gz": gzip.compress(day(2)), "README": b"Prices"}
    content = zipped({**files, "__MACOSX/._2.csv": b"\0\5", "terms.pdf": b"%PDF\0"})
    series = read(content)
    assert series.to_list() == list(range(24, 72))
    assert len(series.attrs["notes"]) == 2
    assert len(read(content, sheet="first")) == 24
    with pytest.raises(InputError, match="no sheet or file 'third'"):
        read(content, sheet="third")


def test_glob_folder_and_list(tmp_path):
    folder = tmp_path / "prices [2024]"
    folder.mkdir()
    for number in (9, 10, 11):
        (folder / f"{number}.csv").write_bytes(day(number))
    for source in (folder, folder / "*.csv", [folder / "1?.csv", str(folder / "9.csv")]):
        assert read_series(source).to_list() == list(range(24 * 9, 24 * 12))
    overlapping = read_series([folder, folder / "9.csv"])
    assert len(overlapping) == 72
    assert overlapping.attrs["notes"][0].startswith("Rows that repeat a time: 24")


def test_a_later_file_settles_the_order_of_day_and_month(tmp_path):
    for number in (12, 13):
        (tmp_path / f"{number}.csv").write_bytes(day(number, "{day}/01/2024"))
    assert read_series(tmp_path).to_list() == list(range(24 * 12, 24 * 14))


def test_a_bad_file_among_many_is_named(tmp_path):
    (tmp_path / "1.csv").write_bytes(day(1))
    (tmp_path / "2.csv").write_text("<html>Not found</html>")
    with pytest.raises(InputError, match=r"2\.csv has no table.*Not found"):
        read_series(tmp_path / "*.csv")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("absent.csv", "cannot read absent.csv"),
        ("absent/*.csv", "no file matches"),
        (3, "give a path"),
        ([], "empty list"),
    ],
)
def test_nothing_to_read(source, message):
    with pytest.raises(InputError, match=message):
        read_series(source)


def test_large_file_is_refused_unread(tmp_path):
    with open(tmp_path / "large.csv", "wb") as file:
        file.truncate(text.MOST_FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit of 1 GiB"):
        read_series(tmp_path / "large.csv")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(day(1) * 100), "for one file"),
        (zipped({"a.csv": day(1) * 100}), "for one file"),
        (zipped({f"{k}.zip": zipped({"a.csv": day(1) * 10}) for k in range(5)}), "in all"),
        (zipped({f"{k}.csv": b"" for k in range(21)}), "limit of 20 files"),
        (zipped({"a": zipped({"b": zipped({"c": zipped({"d": zipped({"e": day(1)})})})})}), "nests archives"),
    ],
    ids=["gzip", "zip", "nested", "count", "depth"],
)
def test_unpacked_limits(content, message, read, monkeypatch):
    monkeypatch.setattr(text, "MOST_FILE_BYTES", 10_000)
    monkeypatch.setattr(sources, "MOST_UNPACKED_BYTES", 20_000)
    monkeypatch.setattr(sources, "MOST_MEMBERS", 20)
    with pytest.raises(InputError, match=message):
        read(content)


def test_implausible_growth_is_refused_early(read):
    with pytest.raises(InputError, match="300 times its size"):
        read(gzip.compress(b"0" * 2**22) * 500)


def test_damaged_workbook(read):
    openpyxl.Workbook().save(packed := io.BytesIO())
    with pytest.raises(InputError, match="cannot read the workbook"):
        read(packed.getvalue()[:100] + packed.getvalue()[110:])


def test_sheet_with_a_far_stray_cell_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["CV600000"] = "time", 1
    book.save(tmp_path / "stray.xlsx")
    with pytest.raises(InputError, match="reaches cell CV600000"):
        read_series(tmp_path / "stray.xlsx")


@pytest.mark.parametrize("codec", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_read_text(codec, tmp_path):
    (tmp_path / "study.toml").write_bytes('# 5 €\r\nname = "Tromsø"\rx = 1\n'.encode(codec))
    assert text.read_text(tmp_path / "study.toml") == '# 5 €\nname = "Tromsø"\nx = 1\n'


def test_read_text_of_a_file_edited_in_two_encodings(tmp_path):
    (tmp_path / "mixed").write_bytes("\ufeffKöln ".encode() + "Tromsø".encode("cp1252"))
    assert text.read_text(tmp_path / "mixed") == "Köln Tromsø"
