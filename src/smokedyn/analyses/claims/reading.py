"""A claims file: what a paper prints, kept at the precision it is printed with."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from fractions import Fraction

from smokedyn.analyses.claims.records import IMAGINARY, Claim, ClaimSet, Printed
from smokedyn.analyses.claims.spec import ClaimKeys, ClaimsFile
from smokedyn.expressions.parser import normalise
from smokedyn.expressions.tree import ZERO, Expr, name
from smokedyn.io.config.models import LoadedModel
from smokedyn.io.config.strata import PlainFormulas
from smokedyn.io.config.validation import (
    can_write_out,
    check_name,
    check_sign,
    is_known,
    known_entries,
    validated,
)
from smokedyn.io.config.yaml_file import Place, Source
from smokedyn.model.model import Model, write_out
from smokedyn.model.scenario import Scenario, value_fault
from smokedyn.model.strata.expansion import can_expand
from smokedyn.model.strata.levels import base_of

_KINDS = (
    *("r0", "equilibrium", "elasticities", "is_equilibrium", "stable", "unstable"),
    *("globally_stable", "eigenvalues", "endemic_equilibria", "bifurcation", "critical"),
    *("raises", "lowers"),
)
_SIGNS = {"+": "positive", "positive": "positive", "-": "negative", "negative": "negative"}
_NUMBER = re.compile(
    r"[+-]?(?=\.?\d)\d*\.?(?P<decimals>\d*)(?:(?:[eE]|\*10(?:\^|\*\*)\(?)(?P<power>[+-]?\d{1,3})\)?)?"
)
_BOUND = re.compile(r"\s*(?:[Rr]_?[0₀]\s*)?(?P<side>[<>]=?|[≤≥⩽⩾])(?P<level>.+)", re.DOTALL)
_SIZE = r"[\d.]+(?:[eE][+-]?\d+|\s*\*\s*10\^\(?[+-]?\d+\)?)?"
_COMPLEX = re.compile(
    rf"(?P<real>.*?)\s*(?P<sign>[±∓]|\\pm|\+/?-|[+-]|^)\s*"
    rf"(?:(?P<size>{_SIZE})\s*(?P<unit>\*?\s*[ijI])|(?P<lead>[ij]\s*\*?)\s*(?P<after>{_SIZE}))"
)


def read_claims(
    source: Source,
    scenarios: Mapping[str, Scenario | None],
    models: Mapping[str, LoadedModel | None],
) -> ClaimSet | None:
    keys = validated(ClaimsFile, source.data, source)
    if keys is None:
        return None
    claims = {}
    for label, entry in keys.claims.items():
        place = ("claims", label)
        kinds = [kind for kind in _KINDS if getattr(entry, kind) not in (None, {}, [])]
        if len(kinds) != 1 and source.intact(place):
            source.refuse(
                place, f"a claim states exactly one thing. Give one of: {', '.join(_KINDS)}."
            )
        if not is_known(source, (*place, "scenario"), entry.scenario, scenarios, "scenario"):
            continue
        scenario = scenarios[entry.scenario]
        if scenario and (loaded := models[scenario.model]) and len(kinds) == 1:
            model = loaded.model.under(scenario.values)
            claims[label] = _claim(source, place, model, entry, keys.abbreviations, kinds[0])
            if fault := value_fault(
                loaded.model, scenario.values.overridden(claims[label].parameters)
            ):
                source.refuse((*place, "parameters"), fault)
    return ClaimSet(keys.source, claims)


def _claim(
    source: Source, place: Place, model: Model, entry: ClaimKeys, shared: dict[str, str], kind: str
) -> Claim:
    """A claim that is valid only without levels is no error, and is left undecided."""
    if can_expand(model):
        by_cells, by_names = (replace(source, problems=[], damaged=set()) for _ in range(2))
        _ClaimReader(by_cells, place, model, entry, shared).claim(kind)
        whole = _ClaimReader(by_names, place, model, entry, shared, writes_out=False)
        claim = whole.claim(kind)
        if by_cells.problems and not by_names.problems:
            return replace(claim, lacks_levels=True)
    return _ClaimReader(source, place, model, entry, shared).claim(kind)


class _ClaimReader:
    def __init__(
        self,
        source: Source,
        place: Place,
        model: Model,
        entry: ClaimKeys,
        shared: dict[str, str],
        writes_out: bool = True,
    ) -> None:
        texts = shared | entry.abbreviations
        self.formulas = PlainFormulas(source, model, [*texts, "R0", "r0"], writes_out)
        self.source, self.place, self.entry = source, place, entry
        self.model = model = self.formulas.model
        self.known, declared = self.formulas.known, (*model.outputs, *model.parameters)
        self.lacks_levels = False
        short: dict[str, Expr] = {} if "R0" in declared else {"R0": name("r0")}
        for word, text in texts.items():
            where = (
                (*place, "abbreviations", word)
                if word in entry.abbreviations
                else ("abbreviations", word)
            )
            check_name(source, where, word, declared)
            short[word] = self.formulas.read(where, text)
        self.short = write_out(short) if can_write_out(source, ("abbreviations",), short) else {}

    def printed(self, place: Place, text: str) -> Printed:
        typed = self.formulas.read(place, text)
        if not can_write_out(self.source, place, self.short, [typed]):
            return Printed(text, typed)
        expr = typed.substitute(self.short)
        is_hopeless = (
            self.model.why_numerical and replace(self.model, prefers_algebra=True).why_numerical
        )
        expr = expr if is_hopeless else expr.substitute(self.model.derived)
        if digits := _NUMBER.fullmatch(normalise(text).replace(" ", "")):
            power = int(digits["power"] or 0) - len(digits["decimals"])
            return Printed(text, expr, Fraction(10) ** power)
        return Printed(text, expr)

    def claim(self, kind: str) -> Claim:
        source, model, entry = self.source, self.model, self.entry
        place = (*self.place, "parameters")
        given = self.formulas.in_each_cell(entry.parameters)
        parameters = known_entries(source, place, given, model.parameters, "parameter")
        for key, value in parameters.items():
            check_sign(source, (*place, key), key, value, model.signed)
        subject, products = self.about(kind)
        stated, place = getattr(entry, kind), (*self.place, kind)
        if kind == "r0" and (bound := _BOUND.fullmatch(stated)):
            subject = {"≤": "<=", "⩽": "<=", "≥": ">=", "⩾": ">="}.get(bound["side"], bound["side"])
            kind, printed = "r0_bound", {"r0": self.printed(place, bound["level"].strip())}
        elif kind == "r0" and (not stated.strip() or re.fullmatch(r"[^(]*[<>≤≥].*", stated)):
            source.refuse(place, 'this is no value or bound. Give one; quote a bound: "> 1".')
            printed = {}
        elif kind == "globally_stable" or (kind in ("stable", "unstable") and "" in stated):
            subject, printed = stated if isinstance(stated, str) else stated[""], {}
            is_known(source, place, subject, ("free", "endemic"), "equilibrium")
        else:
            printed = self.spectrum(stated) if kind == "eigenvalues" else self.entries(kind, stated)
        return Claim(
            entry.scenario,
            kind,
            subject,
            printed,
            parameters,
            entry.where,
            entry.note,
            products,
            self.lacks_levels,
        )

    def about(self, kind: str) -> tuple[str, tuple[str, ...]]:
        """What `of` names: a subject, or products."""
        source, model, place = self.source, self.model, (*self.place, "of")
        words = [word for word in self.entry.of or () if word]
        subjects = dict.fromkeys(("equilibrium", "eigenvalues"), ("endemic", "free"))
        options = {**subjects, "elasticities": ("r0", *model.outputs)}
        if words[1:] and kind != "endemic_equilibria":
            source.refuse(place, "only `endemic_equilibria` is `of` several things. Give one.")
        elif kind in ("r0", "critical", "bifurcation", "endemic_equilibria"):
            for word in words:
                is_known(source, place, word, model.infected, "infected compartment")
            return "", tuple(words)
        elif words and kind not in options:
            source.refuse(place, f"`of` does not go with `{kind}`. Remove it.")
        elif words:
            is_known(source, place, self.outcome(words[0]), options[kind], "subject")
            return self.outcome(words[0]), ()
        return "", ()

    def spectrum(self, texts: list[str]) -> dict[str, Printed]:
        """Each eigenvalue as two entries."""
        place, pairs = (*self.place, "eigenvalues"), []
        for index, text in enumerate(texts):
            pairs += self.eigenvalue((*place, index), text)
        if len(pairs) > (most := len(self.model.roles)):
            self.source.refuse(
                place,
                f"{len(pairs)} eigenvalues are too many for {most} compartments. Remove some.",
            )
        return {
            f"{prefix}eigenvalue {number}": part
            for number, pair in enumerate(pairs, 1)
            for prefix, part in zip(("", IMAGINARY), pair, strict=True)
        }

    def eigenvalue(self, place: Place, text: str) -> list[tuple[Printed, Printed]]:
        """The real and imaginary parts of one, or of a conjugate pair."""

        def unprinted(other: Printed) -> Printed:
            """It would round to 0, and a single digit must not hide much."""
            return Printed("", ZERO, other.step and other.step / (2 if other.digits > 1 else 20))

        plain = normalise(text).strip()
        parts = _COMPLEX.fullmatch(plain[1:-1] if re.fullmatch(r"\([^()]*\)", plain) else plain)
        unit = (parts["unit"] or parts["lead"]) if parts else ""
        if parts and "*" in unit and (letter := unit.strip("* ")) in self.known:
            if _NUMBER.fullmatch(parts["real"].replace(" ", "") or "0"):
                self.source.refuse(
                    place,
                    f"{letter} may be the model's name or the imaginary unit. Write a complex "
                    "number as -0.1 ± 0.2i, and a formula in the parameters.",
                )
            parts = None
        if not parts:
            real = self.printed(place, text)
            return [(real, unprinted(real))]
        signs = {"": "+", "+": "+", "-": "-"}.get(parts["sign"], "+-")
        sizes = [self.printed(place, sign + (parts["size"] or parts["after"])) for sign in signs]
        real = self.printed(place, parts["real"]) if parts["real"] else unprinted(sizes[0])
        return [(real, size) for size in sizes]

    def outcome(self, word: str) -> str:
        return "r0" if word == "R0" and word not in self.model.outputs else word

    def known_entries(
        self, place: Place, stated: dict[str, str], known: Collection[str], what: str
    ) -> dict[str, str]:
        """A whole name, where the written-out model has only its levels, is no error."""
        wholes = stated.keys() & {*map(base_of, known)} - {*known}
        self.lacks_levels |= bool(wholes)
        return known_entries(self.source, place, stated, (*known, *wholes), what)

    def entries(self, kind: str, stated: str | int | dict[str, str]) -> dict[str, Printed]:
        source, model, place = self.source, self.model, (*self.place, kind)
        if not isinstance(stated, dict):
            return {kind: self.printed(place, str(stated))}
        if kind in ("equilibrium", "is_equilibrium", "stable", "unstable"):
            known = model.outputs if kind == "equilibrium" else model.dynamic
            kept = self.known_entries(place, stated, known, "compartment")
            return {key: self.printed((*place, key), text) for key, text in kept.items()}
        printed = {}
        for key, text in self.known_entries(place, stated, model.parameters, "parameter").items():
            if kind in ("raises", "lowers"):
                text = self.outcome(text)
                is_known(source, (*place, key), text, ("r0", *model.outputs), "outcome")
            if kind not in ("elasticities", "critical"):
                printed[key] = Printed(text)
            elif kind == "elasticities" and (sign := _SIGNS.get(normalise(text))):
                printed[key] = Printed(sign)
            else:
                printed[key] = self.printed((*place, key), text)
        return printed
