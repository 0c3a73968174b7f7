"""The forms in which people write dates, as regular expressions with a group for each field."""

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
_MONTHS = {name: n for n, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
TIME_OF_DAY = (
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))? ?(?P<am_pm>[ap]m)?"
    r" ?(?P<zone>z|utc|gmt)?(?:(?P<sign>[-+])(?P<east>\d\d):?(?P<east_minute>\d\d)?)?"
)
_TIME = rf"(?:(?:t|,? +){TIME_OF_DAY})?"
_DAY, _NAME, _YEAR = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<name>[a-zäéû]{3,})\.?", r"\d{4}|\d\d"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
# The first form that matches is used. The groups `first` and `next` are the day and the month, in
# an order that `parse_dates` decides for the whole file.
FORMS = (
    rf"(?P<year>\d{{4}})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?){_TIME}",
    rf"(?P<first>\d\d?)[-/.] ?(?P<next>\d\d?)[-/.] ?(?P<year>{_YEAR}){_TIME}",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)"
    r"(?:[t _]?(?P<hour>\d\d)(?::?(?P<minute>\d\d)(?::?(?P<second>\d\d))?)?(?P<zone>z)?)?",
    rf"{_WEEKDAY}{_DAY}\.?[-/ ]?{_NAME}[-/, ]*(?P<year>{_YEAR}){_TIME}",
    rf"{_WEEKDAY}{_NAME}[-/ ]{_DAY}[-/, ]+(?P<year>{_YEAR}){_TIME}",
    rf"(?P<year>\d{{4}})[-/ ]{_NAME}[-/ ]{_DAY}{_TIME}",
    r"(?P<year>\d{4})[-/](?P<month>\d\d?)",
    r"(?P<month>\d\d?)[-/.](?P<year>\d{4})",
    rf"{_NAME}[-/, ]+(?P<year>\d{{4}})",
    r"(?P<year>(?:1[89]|2[01])\d\d)(?:[.,]0+)?",
    r"(?P<serial>\d{4,5}(?:[.,]\d+)?)",
)
# The forms that could not be read as numbers.
DATE = "|".join(FORMS[:2] + FORMS[3:7] + FORMS[8:9])
_ZONES, _SIGNS = {"z": 0, "utc": 0, "gmt": 0}, {"+": 1, "-": -1}
# The number that each word stands for, by the group that it matched.
WORD_VALUES = {"am_pm": {"am": 0, "pm": 12}, "sign": _SIGNS, "zone": _ZONES, "name": _MONTHS}
