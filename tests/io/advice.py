"""A case for each error of the readers, with what its message tells the user to do.

After the advice is followed, a register has one failure, at the age of 9, or at 8.5 if it is
repaired, since logged failures are put at midday. A log's greatest reading is 5,
and a ledger has 5 units installed.
"""

import gzip
import io
import zipfile
from dataclasses import dataclass, field

import openpyxl

GOOD = "age,failed\n9,1\n"
DATED = "id,installed,failed\nA,2020-01-01,2020-01-09\n"
END = {"as_of": "2020-01-11", "unit": "day"}
PIPES, BREAKS = "id,installed\nA,2020-01-01\n", "id,date\nA,2020-01-09\n"
REPAIRED = END | {"events": "b"}
LOG = "time,kw\n2020-01-01,5\n"
LEDGER = "year,installed,failures\n2000,5,1\n2001,0,0\n2002,0,1\n"


@dataclass
class Case:
    """The files ``a`` and ``b``, the options that they are read with, and the remedy.

    The message has `words`, and names each option of `advice` with its value. `then` holds the
    options that the message leaves to the user, with None for one to leave out, and `saved` the
    files after they have been corrected.
    """

    files: object
    options: dict = field(default_factory=dict)
    words: str = ""
    advice: dict = field(default_factory=dict)
    then: dict = field(default_factory=dict)
    saved: object = None
    in_command: bool = True  # The flags cannot express every mistake that Python can.
    kind: str = "register"


def archive(**members):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as packed:
        for name, text in members.items():
            packed.writestr(name, text)
    return content.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, text in sheets.items():
        sheet = book.create_sheet(name)
        for line in text.splitlines():
            sheet.append(line.split(","))
    book.save(content := io.BytesIO())
    return content.getvalue()


def saved_again(content, words="Save"):
    return Case(content, words=words, saved=GOOD)


def python_only(content, options, words, then):
    return Case(content, options, words, then=then, in_command=False)


FORMATS = [
    saved_again(b"SQLite format 3\0"),
    saved_again(archive(**{"META-INF/manifest.xml": "", "content.xml": "", "mimetype": ""})),
    saved_again(b"\0\1\2\3" * 50),
    saved_again("<html><table>"),
    saved_again("MIME-Version: 1.0\n"),
    saved_again(b"\xd0\xcf\x11\xe0" + "EncryptedPackage".encode("utf-16-le")),
    saved_again(gzip.compress(GOOD.encode() * 99)[:-9]),
    saved_again("", "Export"),
    saved_again("age,failed\n", "Export"),
    saved_again(workbook(first="", second=""), "Export"),
    saved_again(gzip.compress(b"x" * 2**23, 1), "Export"),
    saved_again("age,failed\n9,1" + "," * 2000 + "\n", "Export fewer columns"),
    saved_again('age,failed\n9,"1\n2,0\n', "line 2"),
    saved_again('age,failed\n9,"1' + "x" * 200_000, "a quote that is never closed"),
    saved_again(f"age,failed,text\n9,1,{'x' * 100_001}\n", "Export the table without it"),
    saved_again(workbook(a="age,failed\n=4+5,1"), "recalculate it and save it"),
    Case(b"age,failed,m\n9,1,\xc3\xa4\xc3\xa4\xe9\n", advice={"encoding": "cp1252"}),
    Case(GOOD, {"encoding": "nordic"}, "'utf-8'", then={"encoding": "utf-8"}),
    Case(GOOD, {"delimiter": ",,"}, "one character", then={"delimiter": ","}),
    Case("\n" + GOOD, {"header": 1}, "Give the line", then={"header": 2}),
    Case(archive(a=GOOD, b="age,failed\n7,1\n"), advice={"sheet": "a"}),
    Case(workbook(a=GOOD), {"sheet": "x"}, "it has 'a'", then={"sheet": "a"}),
    Case(GOOD, {"sheet": "x"}, "Leave out", then={"sheet": None}),
    Case(workbook(a=GOOD, b="age,failed\n2,0"), advice={"sheet": ["a", "b"]}),
    Case(
        workbook(a=PIPES, b=BREAKS.replace("date", "failed")),
        END,
        "logs the failures",
        then={"sheet": "a", "events": "a", "event_sheet": "b"},
    ),
    Case(workbook(a=GOOD), {"sheet": ["a", "a"]}, "Give it once", then={"sheet": "a"}),
    Case(
        workbook(a="id,age (days),failed\nA,9,1", b="id,age (years),failed\nB,1,0"),
        words="Write both in one unit",
        saved=workbook(a="id,age (days),failed\nA,9,1", b="id,age (days),failed\nB,1,0"),
    ),
    python_only(GOOD, {"path": 3}, "the path of a file", {"path": "a"}),
    python_only(GOOD, {"path": []}, "at least one file", {"path": ["a"]}),
    python_only(GOOD, {"sheet": []}, "leave it out", {"sheet": None}),
    python_only(GOOD, {"skip_bad_rows": "no"}, "True or False", {"skip_bad_rows": False}),
    python_only(GOOD, {"fiscal_start": 13}, "from 1 to 12", {"fiscal_start": 4}),
]
VALUES = [
    Case("installed,failed\n01/01/2020,09/01/2020\n", END, advice={"date_order": "dmy"}),
    Case(
        "installed,failed\n12/13/2019,12/21/2019\n13/12/2019,\n",
        END | {"skip_bad_rows": True},
        advice={"date_order": "mdy"},
    ),
    Case("installed,failed\n01-Jan-20,09-Jan-20\n", END, advice={"latest_year": 2025}),
    Case("age;failed\n9,000;1\n", advice={"decimal": ","}),
    Case(GOOD + "x,0\n", advice={"skip_bad_rows": True}),
    Case("age (years),failed\n9,1\n9999,0\n", words="Correct them", saved=GOOD + "3,0\n"),
    Case("id,age,failed\n,9,1\n", advice={"id": False}),
    Case("id,bay,age,failed\n1,a,9,1\n1,b,2,0\n2,a,2,0\n", advice={"id": ["bay", "id"]}),
    Case("age,status\n9,failed\n2,\n", advice={"states": {"": "in_service"}}),
    Case("age,status\n9,bang\n", words="bang", then={"states": {"bang": "failed"}}),
    Case("age,failed,count\n9,1,0\n", advice={"count": False}),
    Case("age,failed,count\n9,1,1\n2,0,1e9\n", advice={"weighted": True}, in_command=False),
    Case("age,failed,count\n9,1,1\n2,0,0.5\n", advice={"weighted": True}, in_command=False),
]
ROLES = [
    Case("age,status\n9,1\n", advice={"failed": "status"}),
    Case("age,status\n9,0\n", advice={"states": {"1": "in_service", "0": "failed"}}),
    Case("age,time,failed\n9,2,1\n", advice={"age": "age"}),
    Case("age\n9\n", advice={"failed": True}),
    Case("x,failed\n9,1\n", words="Name it with", then={"age": "x"}),
    Case(GOOD, {"age": "life"}, "It has 'age'", then={"age": "age"}),
    Case(DATED, {"unit": "day"}, advice={"as_of": "2024-12-31"}),
    Case(
        DATED, END | {"as_of": "2020"}, "a date such as '2024-12-31'", then={"as_of": "2024-12-31"}
    ),
    Case(
        DATED,
        END | {"observed_from": "2021-01-01"},
        "Correct one",
        then={"observed_from": "2019-01-01"},
    ),
    Case(DATED, END | {"failed": True}, "Name the failure dates", then={"failed": "failed"}),
    Case("installed,failed,entry\n2020-01-01,2020-01-09,3\n", END, advice={"entry": False}),
    Case(
        "installed,failed,age\n2020-01-01,2020-01-09,3\n",
        END | {"age": "age"},
        advice={"age": False},
    ),
    Case(GOOD, {"covariates": ["age"]}, "Leave it out of", then={"covariates": None}),
    Case(GOOD, {"status_overrules": True}, "or leave it out", then={"status_overrules": None}),
    Case(
        "installed,status,other\n2020-01-01,planned,2020-01-09\n",
        END | {"failed": False},
        "If not",
        then={"states": {"planned": "failed"}, "failed": "other"},
    ),
    python_only(GOOD, {"age": 0}, "the name of a column", {"age": "age"}),
    python_only(GOOD, {"age": True}, "the name of a column", {"age": "age"}),
    python_only(GOOD, {"extra": ["age"]}, "a dict", {"extra": {"age": float}}),
    python_only(GOOD, {"id": []}, "leave it out", {"id": None}),
]
FAILURE_LOGS = [
    Case(DATED, END | {"event_date": "x"}, "needs a log", then={"event_date": None}),
    Case((DATED, BREAKS), REPAIRED, advice={"failed": False}),
    Case(("id,installed,count\nA,2020-01-01,1\n", BREAKS), REPAIRED, advice={"count": False}),
    Case((PIPES, "pipe,date\nA,2020-01-09\n"), REPAIRED, "Name it with", then={"event_id": "pipe"}),
    Case((PIPES, "id,x\nA,43839\n"), REPAIRED, "Name it with", then={"event_date": "x"}),
    Case(
        ("x,installed\nB,2020-01-01\n", BREAKS),
        REPAIRED,
        "Name it with",
        then={"id": "x"},
        saved=("x,installed\nA,2020-01-01\n", BREAKS),
    ),
    Case(
        (PIPES, "id,pipe,date\nW1,A,2020-01-09\n"),
        REPAIRED,
        "Name the columns that link",
        then={"event_id": "pipe"},
    ),
    Case(
        (
            PIPES,
            "id,pipe,date,kind\n1,A,2020-01-09,x\n"
            + "".join(f"{i},A,2020-01-09,y\n" for i in range(2, 40)),
        ),
        REPAIRED,
        "Name the column that does",
        then={"event_id": "pipe", "event_filter": {"kind": "x"}},
    ),
    Case(
        (PIPES, BREAKS),
        REPAIRED | {"event_filter": {"id": "B"}},
        "It has 'A'",
        then={"event_filter": {"id": "A"}},
    ),
    Case(
        (PIPES, BREAKS),
        REPAIRED | {"event_exclude": {"id": "A"}},
        "Change",
        then={"event_exclude": None},
    ),
    Case((PIPES, workbook(a=BREAKS, b=BREAKS)), REPAIRED, advice={"event_sheet": "a"}),
    Case(DATED.replace("id,", "x,"), END | {"events": True}, "Name it with", then={"id": "x"}),
    Case(
        "id,installed,failed,crew\nA,2019-12-31,2020-01-08,x\nA,2019-12-31,,y\n",
        END | {"events": True, "covariates": ["crew"]},
        "Leave it out",
        then={"covariates": None},
    ),
    python_only(
        (PIPES, BREAKS), REPAIRED | {"event_filter": "A"}, "a dict", {"event_filter": {"id": "A"}}
    ),
]
LOGS = [
    Case("time,kw\n43831,5\n", advice={"clock": "dates"}),
    Case("x,kw\n1,5\n", words="Name it with", then={"time": "x"}),
    Case(
        "time,kw\n2020-01-01,a\n2020-01-02,b\n2020-01-03,5\n",
        words="Name them with",
        then={"columns": ["kw"], "missing": ["a", "b"]},
    ),
    Case("x,time,kw\na,1,5\nb,1,2\n", words="If a column tells series apart", then={"series": "x"}),
    Case("x,time,kw\na,1,5\n", {"series": "x", "wide": True}, "Leave one out", then={"wide": None}),
    Case(
        "date,start,end,kw\n2020-01-01,10:00,11:00,5\n",
        words="Keep one of them",
        saved="date,start,kw\n2020-01-01,10:00,5\n",
    ),
    Case(
        (LOG, "time,kw\n1,2\n"),
        {"path": ["a", "b"]},
        "Write them in one way",
        saved=(LOG, "time,kw\n2020-01-02,2\n"),
    ),
    Case(
        ("site,time,oil\n,,°C\nx,1,5\n", "site,time,oil\n,,°F\nx,2,32\n"),
        {"path": ["a", "b"]},
        "in one unit",
        saved=("site,time,oil\n,,°C\nx,1,5\n", "site,time,oil\n,,°C\nx,2,0\n"),
    ),
    Case(
        "time,x (°C),y (°F)\n1,5,32\n",
        {"wide": True},
        "in one unit",
        saved="time,x (°C),y (°C)\n1,5,0\n",
    ),
    Case(
        "time,x,time,y\n2020-01-01 00:00,5,2020-01-01 00:00Z,1\n",
        words="Write them alike",
        saved="time,x,time,y\n2020-01-01 00:00,5,2020-01-01 00:00,1\n",
    ),
    Case(workbook(a=LOG, b=LOG), advice={"sheet": "a"}),
    python_only(workbook(a=LOG), {"sheet": ["a"]}, "one sheet", {"sheet": "a"}),
    python_only(LOG, {"path": []}, "at least one file", {"path": ["a"]}),
]
LEDGERS = [
    Case(LEDGER.replace("installed", "New"), words="Name it with", then={"installed": "New"}),
    Case(
        LEDGER + "20030,1,1\n",
        words="line 5, column 'year': '20030'",
        advice={"skip_bad_rows": True},
    ),
    Case(
        "year,laid (km),removed (m)\n2000,5,100\n",
        words="in one unit",
        saved="year,laid (km),removed (km),failures\n2000,5,0,1\n2001,0,0.1,0\n2002,0,0,1\n",
    ),
]
# The register is ``a``, and its log is ``b``.
TAGS = "time,North,South\n0,5,1\n"
STATIONS = "site,time,kw\nNorth,0,5\nSouth,0,1\n"
LINKS = [
    Case(("site,age,failed\nNorth,9,1\n", TAGS), advice={"wide": True}, in_command=False),
    Case(("x,age,failed\nNorth,9,1\n", STATIONS), words="Name that column", then={"series": "x"}),
    Case(
        ("age,failed,x\n9,1,2019-12-01\n", LOG), words="Name their column", then={"installed": "x"}
    ),
    Case(
        ("site,age,failed,series\nNorth,9,1,2\n", STATIONS),
        {"series": "site", "covariates": ["series"]},
        "Leave it out",
        then={"covariates": None},
    ),
]
for kind, cases in {"log": LOGS, "ledger": LEDGERS, "link": LINKS}.items():
    for case in cases:
        case.kind = kind
CASES = FORMATS + VALUES + ROLES + FAILURE_LOGS + LOGS + LEDGERS + LINKS
