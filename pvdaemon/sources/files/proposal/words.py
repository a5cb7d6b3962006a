"""What a heading says of its column, in the languages that exports are commonly in.

Words are evidence beside the sun and the nameplate. No vendor's heading is listed.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from pvdaemon.config.units import unit_name

_SOLAR = (
    r"\bpv|pv\b|solar|solair|[fp]h?otovolta|\bfve?\b|\bzon|panel|yield|ertrag|erzeug|produ[ckzt]|prodott"
    r"|generat(?!or)|generac|gerac|opwek|opbrengst|vyrob|tuotan|termel|uretim|发电|光伏|発電|太陽光|"
    r"발전|генерац|выработ|солнеч"
)
_INVERTER = r"inverter|\binv\b|wechselr|\bwr\b|onduleur|omvormer|inversor|falownik|逆变"
_POWER = (
    r"power\b|leistung|potenza|puissance|potencia|vermogen|effekt|\bmoc\b|vykon|\bteho"
    r"|\bp ?[ad]c\b|\bppv\b|^p\b(?! ?\d)|\b[ad]c( \d+)? p\b|功率|мощност"
)
_ENERGY = r"energ|\be ?(day|today|total|tag)\b|电量|энерг"
_DC = r"\bdc\b|\bp ?dc\b|\bcc\b|mppt|\bmpp\b|string|直流"
_AC = r"\bac\b|\bp ?ac\b|交流"
_PHASE = r"\bl ?[123]\b|\bphs|phase|\bfase"
_TOTAL = r"\btot|\bsum|gesamt|\ball\b|plant|anlage|system|\bsite\b|overall|combined|celk|总"
_PERIOD = r"today|dai?l?y\b|heute|\btag|month|monat|year|jahr|week|woche|lifetime"
_PLACE = (
    r"(north|south|east|west|nord|sued|sud|ost|oost|zuid|noord|est|ovest|ouest|oeste|este|sur)+"
    r"|front|rear|back|left|right|upper|lower|one|two|three|[a-z]|i{2,3}"
)
BATTERY, FEED_IN, USE = "a battery's", "fed into the grid", "consumption"
GRID, SOURCE = "the grid's", "another source"
_OTHER = {
    "a forecast or a bound": r"(fore|sol)cast|prognos|previs|predict|expect|estimat|target|theor"
    r"|\bsoll|\b[lu]cl\b|limit|capacit|\brated|nominal|setpoint|clear ?sky|simulat|potential"
    r"|availab",
    "an extreme, not a mean": r"\b(max|min)(im\w*)?\b|\bpeak|spitze|\bstd",
    "weather or a sensor": r"irr|\b(ghi|dni|dhi|poa|gti)\b|strahlung|radia|insol|temp(?!s|o\b)"
    r"|\bwind|\blux|illumin|humid|elevation|azimuth|\buv\b|辐照|温度",
    "not active power": r"volt(?!ai)|spannung|tensi|\bamp|ampere|stromstarke|courant|corrente"
    r"|corriente|\b[ad]c( \d+)? [ui]\b"
    r"|\b[uiv] ?([ad]c|pv)\b|frequen|reactiv|blind|schein|apparent|\bk?va\b|\bk?var"
    r"|factor|faktor|\bcos\b|\bpf\b|efficien|wirkungs|specifi|spezif|ratio\b|\bsoc\b|电压|电流",
    "money or emissions": r"price|preis|cost|revenue|income|earning|saving|\bco ?2|vergut|\beur\b",
    BATTERY: r"batt|bater|\bbat\b|akku|\baccu\b|speicher|storage|charg|\b(ent|be)?lad(e|ung)"
    r"|powerwall|\bb?ess\b|电池|蓄電|аккум|батар",
    USE: r"consum|consom|verbrauch|verbruik|\bload|\busage|\bused\b|demand|\bimport|bezug|afname"
    r"|purchas|prelev|soutir|forbruk|forbrug|spotreb|zatez|zuzyc|from grid|wallbox|heat|\bself"
    r"|eigen|\bev\b|用电|负载|消費|потреб",
    FEED_IN: r"feed|export|einspeis|inject|inyec|terug|immess|surplus|excedent|uberschuss|\bsold"
    r"|to grid|上网|売電",
    GRID: r"\bgrid|\bnetz|\bnet\b|reseau|\brete\b|\bred\b|\brede\b|\bmains|电网|сеть",
    "a share of the output": r"\bto (home|house)|\bdire[ck]t|\bins haus",
    SOURCE: r"biomass|nuclear|hydro|\bgas\b|coal|lignite|diesel|genset|\bchp\b|bhkw",
}
_FOREIGN = re.compile(
    r"[mk]?[AV]|Ah|k?VA[Rr]?h?|k?[Vv]arh?|Hz|°[CFK]?|[CFK]|%|[kM]?Wp"
    r"|\w{1,3} ?/ ?(m\S?\S?|k?W[ph]?|s)"
    r"|h|hPa|lx|kg|[€$£]"
)

CODE_PAGE_WORDS = tuple(
    word
    for word in re.split(r"\|", "|".join([_SOLAR, _POWER, _ENERGY, *_OTHER.values()]))
    if not word.isascii()
)
"""Words that show the code page of a file that is not in Latin letters."""


def spelt_out(text: str) -> str:
    """Lower-case words and numbers with spaces between them, and no accents on Latin letters."""
    text = re.sub(r"[kKM]Wh?(?![a-z])", lambda unit: f" {unit[0].lower()} ", text)
    humps = r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z][a-z])(?=[A-Z][a-z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})"
    text = re.sub(humps, " ", text)
    text = re.sub(r"(?<=[a-z])[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text.lower()))
    text = re.sub(r"(?<=[a-z])(?=\d)", " ", unicodedata.normalize("NFC", text))
    return " ".join(re.findall(r"[^\W_]+", text))


class Words(NamedTuple):
    """What the text around a series says."""

    other: str = ""
    """What the series is, if not the plant's output."""
    solar: bool = False
    inverter: bool = False
    power: bool = False
    energy: bool = False
    total: bool = False
    side: str = ""
    """Where it is measured: "AC", "DC", "phase" or nothing."""
    period: str = ""
    """What a counter counts over."""
    template: str = ""
    """The text without what tells like devices apart."""

    @property
    def telling(self) -> bool:
        return self.solar or self.inverter or self.power or self.energy


def read_words(text: str) -> Words:
    # A step such as "15 min" is not a minimum.
    words = re.sub(r"\b\d+ ?min\b", "", spelt_out(text))

    def says(pattern: str) -> bool:
        return re.search(pattern, words) is not None

    solar, power = says(_SOLAR), says(_POWER)
    other = next((what for what, pattern in _OTHER.items() if says(pattern)), "")
    if not other and says(r"\bcurrent\b") and not (power or says(r"\bk?w\b|produc|generat")):
        other = "not active power"
    side = "DC" if says(_DC) else "phase" if says(_PHASE) else "AC" if says(_AC) else ""
    period = re.search(_PERIOD, words)
    plain = spelt_out(re.sub(r"\b(?=[A-Za-z]*\d)[A-Za-z\d]{8,}\b(?<![a-z]{3}\d)", "0", text))
    kept = [
        word
        for word in plain.split()
        if not (re.search(r"\d", word) or re.fullmatch(_PLACE, word) or unit_name("power_kw", word))
    ]
    template = " ".join(kept) + " #" * bool(re.search(rf"\d|\b({_PLACE})\b", _unitless(plain)))
    flags = says(_INVERTER), power, says(_ENERGY), says(_TOTAL)
    return Words(other, solar, *flags, side, period[0] if period else "", template)


def proper_names(text: str) -> set[str]:
    """The words of a text that say nothing of what is measured, such as "garage"."""

    def says_nothing(word: str) -> bool:
        said = read_words(word)
        return not (said.telling or said.total or said.side or said.period or said.other)

    return {word for word in spelt_out(text).split() if len(word) > 3 and says_nothing(word)}


def _unitless(words: str) -> str:
    return re.sub(r"\bw\b", "", words)


def stated_unit(heading: str, cells: Iterable[str]) -> str | None:
    """A unit that a heading or one of the cells around it states, of power or of anything else."""
    bracketed = [text.strip() for text in re.findall(r"[(\[]([^()\[\]]*)[)\]]", heading)][::-1]
    texts = [*(cell.strip("()[] ") for cell in cells), *bracketed, heading.strip()]
    texts = [re.sub(r"\s*/\s*\d+ ?min$|\s*(AC|DC|ac|dc)$", "", text) for text in texts]
    if unit := next(filter(None, (unit_name("power_kw", text) for text in texts if text)), None):
        return unit
    # Beside a word or a unit of power, a single letter is a phase and not amperes.
    named = re.search(rf"{_POWER}|\b[km]?wh\b|\b[km]w\b", spelt_out(heading))
    foreign = [
        t for t in texts[:-1] if _FOREIGN.fullmatch(t) and not (named and len(t) == 1 and t != "%")
    ]
    if foreign or re.search(r"(?i)wh? ?[/_]? ?(m\^?[2²]|kwp)", heading):
        return foreign[0] if foreign else "W/m²"
    words = spelt_out(heading).split()
    for place, word in list(enumerate(words))[::-1]:
        rating = word in ("kw", "mw") and place and words[place - 1][-1].isdigit()
        if word in ("kw", "mw", "wh", "kwh", "mwh", "watt", "watts") and not rating:
            return unit_name("power_kw", word)
    return "W" if words[-1:] == ["w"] else None
