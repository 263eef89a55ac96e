"""The names of the months, whole or cut short, in the languages that exports are written in."""
# ruff: noqa: RUF001

import functools

from rawmill_gym.support.sheets.words import simplify

_NAMES = (
    "january february march april may june july august september october november december",
    "januar/jänner februar märz/mrz/maerz april mai juni juli august september oktober november "
    "dezember",
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre/setiembre octubre noviembre "
    "diciembre",
    "janeiro fevereiro março abril maio junho julho agosto setembro outubro novembro dezembro",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "januari februari maart/mrt/maret april mei/maj juni juli augustus/agustus/agt september "
    "oktober november desember",
    "ianuarie februarie martie aprilie mai iunie iulie august septembrie octombrie noiembrie "
    "decembrie",
    "ocak şubat mart nisan mayıs haziran temmuz ağustos eylül ekim kasım aralık",
    "styczeń/stycznia luty/lutego marzec/marca kwiecień/kwietnia maja czerwiec/czerwca "
    "lipiec/lipca sierpień/sierpnia wrzesień/września października listopada grudzień/grudnia",
    "январь/января февраль/февраля марта апрель/апреля май/мая июнь/июня июль/июля августа "
    "сентябрь/сентября октябрь/октября ноябрь/ноября декабрь/декабря",
    "ιανουαρίου/ιανουάριος φεβρουαρίου/φεβρουάριος μαρτίου/μάρτιος απριλίου/απρίλιος μαΐου/μάιος "
    "ιουνίου/ιούνιος ιουλίου/ιούλιος αυγούστου/αύγουστος σεπτεμβρίου/σεπτέμβριος "
    "οκτωβρίου/οκτώβριος νοεμβρίου/νοέμβριος δεκεμβρίου/δεκέμβριος",
)
_MONTHS = {
    name: month
    for language in _NAMES
    for month, names in enumerate(language.split(), start=1)
    for name in simplify(names).split()
}


@functools.lru_cache(4096)
def month_of(word: str) -> int | None:
    """The month, from 1, that a word names or whose name alone starts with it.

    >>> month_of("Mai"), month_of("déc"), month_of("jui")
    (5, 12, None)
    """
    start = simplify(word)
    found = {month for name, month in _MONTHS.items() if name.startswith(start)}
    return found.pop() if len(found) == 1 and len(start) >= 3 else None
