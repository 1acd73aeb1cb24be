"""The words in the names of files and folders that may tell devices apart."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import lru_cache
from pathlib import PurePath

_START, _END = r"(?<![^\W_])", r"(?![^\W_]|\.\d)"
_NUMBER = r"[-+]?\d+(?:[.p]\d+)?"
_WORD = re.compile(r"[^\W_]+(?:(?:\.|(?<=[xyXY])-)\d[^\W_]*)*")
_SETTING = re.compile(
    rf"(?i){_START}(?:v[gdbs]s?|t|temp|f|[wl]g?)[_= ]{_NUMBER}[a-zµ]{{0,3}}{_END}"
)
_MEASUREMENT = re.compile(
    rf"(?i){_START}(?:(?:(?:v[gdbs]s?|t|temp|f|[wl]g?)[_= ]?{_NUMBER}(?:[a-zµ]{{1,3}}\d*?)??)+"
    rf"|{_NUMBER} ?(?:k|c|m?v|[uµn]m?|[km]?hz)|(?:[iv][gdbs]?s?){{2,4}}|[iv][gdbs]s?"
    r"|c[gdsb]+|cv|cox|dc"
    r"|transfer|output|lin(?:ear)?|sat(?:uration)?|low|high|noise|psd|trace|sweep|curves?"
    rf"|cold|warm|rt){_END}"
)
"""Words for a bias, a temperature, a size or a kind of measurement."""
_PIECE = re.compile(
    rf"{_START}((?i:wafer|chip|die|lot|sample))"
    rf"(?:[_ #-]?(\d+[a-zA-Z]?(?<![kKV])|[A-Z])|[_ -]([a-z])){_END}"
)
_FLAVOUR = re.compile(rf"(?i){_START}(?:\d\dv\d(?:_[lhn]vt)?|g5v0d10v5|[us]?[lhrsnz]vt){_END}")
"""A threshold option such as lvt, or SKY130's name for an oxide."""
_DEVICE = re.compile(
    rf"(?i){_START}(?:(?:[np]?(?:mos|fet)|tft|d)\d+"
    rf"|(?:dev|device|dut|transistor|pattern)(?:[_ #-]?(?:\d+|(?-i:[A-Z]))|[_ -][a-z]))"
    rf"(?<!(?-i:MoS2)){_END}"
)


@lru_cache(maxsize=4096)
def file_words(source: str) -> tuple[str, ...]:
    """The words of a file's name. The number of a setting, as in "Vd_1", is no word."""
    return tuple(_WORD.findall(_SETTING.sub(" ", PurePath(source).stem)))


@lru_cache(maxsize=4096)
def unexplained(source: str) -> str:
    """The letters of a file's name that do not describe the measurement."""
    return re.sub(r"[\W\d_]", "", _MEASUREMENT.sub(" ", PurePath(source).stem)).lower()


@lru_cache(maxsize=4096)
def own_words(source: str) -> tuple[str, ...]:
    """The words of a file's name that do not describe the measurement."""
    return tuple(_WORD.findall(_MEASUREMENT.sub(" ", PurePath(source).stem)))


def piece_in(source: str) -> dict[str, str]:
    """The wafer, chip, die, lot and threshold option that a file's name gives."""
    stem = PurePath(source).stem
    pieces = ((key.lower(), first or second) for key, first, second in _PIECE.findall(stem))
    found = {f"{key}_name" if key in ("die", "sample") else key: text for key, text in pieces}
    return found | {"flavour": " ".join(_FLAVOUR.findall(stem)).lower() or "plain"}


def device_in(source: str) -> str:
    """The words of a file's name that number a device, such as "D2" or "nmos1 pattern2"."""
    return " ".join(_DEVICE.findall(PurePath(source).stem))


def telling_words(
    conflicts: Iterable[Collection[str]],
    places: Collection[str],
    words: Callable[[str], Sequence[str]],
) -> dict[str, str]:
    """A label for each place, from the few words that part the places within each conflict.

    A place that is in no conflict goes with those whose words it has, or else has no label.
    """
    own = {place: dict.fromkeys(words(place)) for place in places}
    uses = Counter(word for each in own.values() for word in each)
    left = {frozenset(conflict) for conflict in conflicts if len(conflict) > 1}
    involved = {place for conflict in left for place in conflict}
    chosen: set[str] = set()
    while left:
        parted: Counter[str] = Counter()
        for conflict in left:
            for word, count in Counter(w for place in conflict for w in own[place]).items():
                parted[word] += count * (len(conflict) - count)
        if not (parted := +parted):
            break
        # A word that several files share names a sample sooner than a running number does.
        best = max((pairs, uses[word] > 1) for word, pairs in parted.items())
        chosen |= {word for word, pairs in parted.items() if (pairs, uses[word] > 1) == best}
        pieces: dict[object, set[str]] = {}
        for conflict in left:
            for place in conflict:
                key = conflict, frozenset(word for word in own[place] if word in chosen)
                pieces.setdefault(key, set()).add(place)
        left = {frozenset(piece) for piece in pieces.values() if len(piece) > 1}
    labels = {place: " ".join(word for word in own[place] if word in chosen) for place in places}
    for conflict in left:
        names = {place: PurePath(place).name for place in conflict}
        labels |= names if len(set(names.values())) == len(names) else {p: p for p in conflict}
    rest = "other" if any(not labels[place] for place in involved) else ""
    return {place: label or rest for place, label in labels.items()}
