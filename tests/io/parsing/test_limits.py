import gzip
import io
import pickle
import zipfile

import openpyxl
import pandas as pd
import pytest

from gridsurv.io import read_assets
from gridsurv.io.parsing._table import LIMITS

HEADER = "age,failed,maker\n"


@pytest.mark.parametrize(
    ("content", "limit"),
    [
        pytest.param(HEADER + "1,1" + "," * 2000 + "\n", "2,000 columns", id="columns"),
        pytest.param(HEADER + f"1,1,{'x' * 100_001}\n", "characters in a cell", id="cell"),
        pytest.param(HEADER + f"1,1,{'x' * 200_000}\n", "characters in a cell", id="field"),
        pytest.param(gzip.compress(bytes(2**23), 1), "bytes in a line", id="line"),
        pytest.param(HEADER + "".join(f"1,1,m{i}\n" for i in range(1001)), "categ", id="kinds"),
    ],
)
def test_limits(file, content, limit):
    with pytest.raises(ValueError, match=f"over the limit of .*{limit}"):
        read_assets(file(content), covariates=["maker"])


@pytest.mark.parametrize("limit", ["bytes when unpacked", "cells", "columns"])
@pytest.mark.parametrize("name", ["a.csv.gz", "a.zip", "a.xlsx", "a.parquet"])
def test_limits_hold_in_every_format(tmp_path, monkeypatch, name, limit):
    frame, path = pd.DataFrame({"age": range(1, 200), "failed": 1}), tmp_path / name
    write = {"a.xlsx": frame.to_excel, "a.parquet": frame.to_parquet}.get(name, frame.to_csv)
    write(path, index=False)
    monkeypatch.setitem(LIMITS, limit, 1 if limit == "columns" else 390 + 600 * (limit != "cells"))
    with pytest.raises(ValueError, match=f"over the limit of .* {limit}"):
        read_assets(path)


@pytest.mark.parametrize("protocol", range(6))
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_pickle_is_never_loaded(file, tmp_path, protocol, pack):
    class Marker:
        def __reduce__(self):
            return open, (str(tmp_path / "loaded"), "w")

    with pytest.raises(ValueError, match="assets.pkl"):
        read_assets(file(pack(pickle.dumps(Marker(), protocol)), "assets.pkl"))
    assert not (tmp_path / "loaded").exists()


def test_xml_entities_are_not_expanded(file):
    book, plain, changed = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    book.active.append(["age", "failed"])
    book.active.append([5, 1])
    book.save(plain)
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(changed, "w") as target:
        for name in source.namelist():
            part = source.read(name)
            if "sheet1" in name:
                part = b'<!DOCTYPE a [<!ENTITY e "5">]>' + part.replace(b">5<", b">&e;<")
            target.writestr(name, part)
    with pytest.raises(ValueError, match="damaged"):
        read_assets(file(changed.getvalue(), "a.xlsx"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (HEADER, "no rows"),
        (gzip.compress(HEADER.encode() * 99, mtime=0)[:-9], "cut off"),
        (b"PK\x03\x04 and no more", "damaged"),
        (b"PAR1 and no more", "damaged"),
        (b"SQLite format 3\0", "an SQLite database"),
        (b"\xd0\xcf\x11\xe0", "damaged"),
        ("<html><table>", "HTML"),
    ],
)
def test_files_that_are_no_table(file, content, message):
    with pytest.raises(ValueError, match=message):
        read_assets(file(content))
