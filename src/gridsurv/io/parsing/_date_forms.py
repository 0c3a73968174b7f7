"""The forms in which people write dates, as regular expressions with a group for each field."""

from collections.abc import Mapping

# English, German, French, Spanish, Italian and Dutch.
_MONTH_NAMES = (
    "jan january januar jän janv janvier ene enero gen gennaio januari",
    "feb february februar fév févr février febrero febbraio februari",
    "mar march mär mrz märz mars marzo mrt maart",
    "apr april avr avril abr abril aprile",
    "may mai mayo mag maggio mei",
    "jun june juni juin junio giu giugno",
    "jul july juli juil juillet julio lug luglio",
    "aug august août ago agosto augustus",
    "sep sept september septembre septiembre set settembre",
    "oct october okt oktober octobre octubre ott ottobre",
    "nov november novembre noviembre",
    "dec december dez dezember déc décembre dic diciembre dicembre",
)
MONTHS = {name: n for n, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
# The hours by which each time zone's abbreviation is ahead of UTC.
_ABBREVIATIONS = {
    0: "z utc gmt wet", 1: "cet mez bst west", 2: "cest mesz eet sast", 3: "eest msk",
    8: "awst hkt sgt", 9: "jst kst", 9.5: "acst", 10: "aest", 10.5: "acdt", 11: "aedt",
    12: "nzst", 13: "nzdt", -2.5: "ndt", -3: "adt brt", -3.5: "nst", -4: "edt ast", -5: "est cdt",
    -6: "cst mdt", -7: "mst pdt", -8: "pst akdt", -9: "akst", -10: "hst",
}  # fmt: skip
_ZONES = {name: 3600 * hours for hours, names in _ABBREVIATIONS.items() for name in names.split()}
_ZONE = (
    rf" ?(?P<zone>{'|'.join(_ZONES)})? ?(?:(?P<sign>[-+])(?P<east>\d\d?):?(?P<east_minute>\d\d)?)?"
    r"(?:[ \[](?P<region>[a-z]+/[a-z_/-]+)\]?)?"
)
_CLOCK = (
    r"(?P<hour>\d\d?)MARK(?P<minute>\d\d)(?:MARK(?P<second>\d\d(?:[.,]\d+)?))? ?(?P<am_pm>[ap]m)?"
)
TIME_OF_DAY = _CLOCK.replace("MARK", ":") + _ZONE
# Oracle and Db2 put points in the time, and Db2 and SAS join it on with a dash or a colon.
_TIME = rf"(?:(?:[t:_-]|,? +){_CLOCK.replace('MARK', '[:.]')}{_ZONE})?"
_DAY, _YEAR = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"\d{4}|\d\d"
_NAME, _RECENT = rf"(?P<name>{'|'.join(MONTHS)})\.?", r"(?:1[89]|2[01])\d\d"
COMPACT_DATE = rf"{_RECENT}(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\d\d){{0,3}}"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
# The first form that matches is used. The groups `first` and `next` are the day and the month, in
# an order that `parse_dates` decides for the whole file.
FORMS = (
    rf"(?P<year>\d{{4}})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?){_TIME}",
    rf"(?P<first>\d\d?)[-/.] ?(?P<next>\d\d?)[-/.] ?(?P<year>{_YEAR}){_TIME}",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)"
    r"(?:[t _]?(?P<hour>\d\d)(?::?(?P<minute>\d\d)(?::?(?P<second>\d\d))?)?(?P<zone>z)?)?",
    rf"{_WEEKDAY}{_DAY}\.?[-/ ]?{_NAME}[-/, ]*(?P<year>{_YEAR}){_TIME}",
    rf"{_WEEKDAY}{_NAME}[-/ ]+{_DAY}[-/, ]+(?P<year>{_YEAR}){_TIME}",
    rf"{_WEEKDAY}{_NAME} +{_DAY} {TIME_OF_DAY} (?P<year>\d{{4}})",
    rf"(?P<year>\d{{4}})[-/ ]{_NAME}(?:[-/ ]{_DAY}{_TIME})?",
    rf"(?P<year>{_RECENT})[-/](?P<month>\d\d?)",
    rf"{_NAME}[-/, ]*(?P<year>{_RECENT})",
    rf"{_NAME}(?:[-/]| ?')(?P<year>\d\d)",
    r"(?P<month>\d\d?)[-/.](?P<year>\d{4})",
    rf"(?:fy ?)?(?P<year>{_RECENT})(?:[.,]0+)?",
    r"(?P<serial>\d{4,5}(?:[.,]\d+)?)",
)
# The forms that could not be read as numbers, and fiscal years.
DATE = "|".join([*FORMS[:2], *FORMS[3:10], rf"fy ?\d{{4}}.*|{_RECENT}[-/]{_RECENT}"])
_SIGNS = {"+": 1, "-": -1}
# The number that each word stands for, by the group that it matched.
WORD_VALUES: dict[str, Mapping[str, float]] = {
    "am_pm": {"am": 0, "pm": 12},
    "sign": _SIGNS,
    "zone": _ZONES,
    "name": MONTHS,
}
