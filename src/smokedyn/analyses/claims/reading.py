"""A claims file: what a paper prints, kept at the precision it is printed with."""

import re
from collections.abc import Mapping
from fractions import Fraction

from smokedyn.analyses.claims.records import Claim, ClaimSet, Printed
from smokedyn.analyses.claims.spec import ClaimKeys, ClaimsFile
from smokedyn.config.models import LoadedModel
from smokedyn.config.records import Model, Scenario, write_out
from smokedyn.config.validation import (
    can_write_out,
    check_name,
    check_sign,
    formula,
    is_known,
    known_entries,
    validated,
)
from smokedyn.config.yaml_file import Place, Source
from smokedyn.expressions.parser import normalise
from smokedyn.expressions.tree import Expr, name

_KINDS = (
    *("r0", "equilibrium", "elasticities", "is_equilibrium", "stable", "unstable"),
    *("endemic_equilibria", "bifurcation", "raises", "lowers"),
)
_SIGNS = {"+": "positive", "positive": "positive", "-": "negative", "negative": "negative"}
_NUMBER = re.compile(
    r"[+-]?(?=\.?\d)\d*\.?(?P<decimals>\d*)(?:(?:[eE]|\*10(?:\^|\*\*)\(?)(?P<power>[+-]?\d{1,3})\)?)?"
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
        kinds = [kind for kind in _KINDS if getattr(entry, kind) not in (None, {})]
        if len(kinds) != 1 and source.intact(place):
            source.refuse(
                place, f"a claim states exactly one thing. Give one of: {', '.join(_KINDS)}."
            )
        if not is_known(source, (*place, "scenario"), entry.scenario, scenarios, "scenario"):
            continue
        scenario = scenarios[entry.scenario]
        if scenario and (loaded := models[scenario.model]) and len(kinds) == 1:
            claims[label] = _Reader(source, place, loaded.model, entry, keys.abbreviations).claim(
                kinds[0]
            )
    return ClaimSet(keys.source, claims)


class _Reader:
    def __init__(
        self,
        source: Source,
        place: Place,
        model: Model,
        entry: ClaimKeys,
        shared: dict[str, str],
    ) -> None:
        self.source, self.place, self.model, self.entry = source, place, model, entry
        declared = (*model.outputs, *model.parameters)
        texts = shared | entry.abbreviations
        self.known = dict.fromkeys([*declared, *texts, "R0", "r0"])
        short: dict[str, Expr] = {} if "R0" in declared else {"R0": name("r0")}
        for word, text in texts.items():
            where = (
                (*place, "abbreviations", word)
                if word in entry.abbreviations
                else ("abbreviations", word)
            )
            check_name(source, where, word, declared)
            short[word] = formula(source, where, text, self.known)
        self.short = write_out(short) if can_write_out(source, ("abbreviations",), short) else {}

    def printed(self, place: Place, text: str) -> Printed:
        typed = formula(self.source, place, text, self.known)
        if not can_write_out(self.source, place, self.short, [typed]):
            return Printed(text, typed)
        expr = typed.substitute(self.short).substitute(self.model.derived)
        if digits := _NUMBER.fullmatch(normalise(text).replace(" ", "")):
            power = int(digits["power"] or 0) - len(digits["decimals"])
            return Printed(text, expr, Fraction(10) ** power)
        return Printed(text, expr)

    def claim(self, kind: str) -> Claim:
        source, model, entry = self.source, self.model, self.entry
        place = (*self.place, "parameters")
        parameters = known_entries(source, place, entry.parameters, model.parameters, "parameter")
        for key, value in parameters.items():
            check_sign(source, (*place, key), key, value, model.signed)
        options = {"equilibrium": ("endemic", "free"), "elasticities": ("r0", *model.outputs)}
        subject = self.outcome(entry.of or "")
        if subject and kind not in options:
            source.refuse((*self.place, "of"), f"`of` does not go with `{kind}`. Remove it.")
        elif subject:
            is_known(source, (*self.place, "of"), subject, options[kind], "subject")
        stated = getattr(entry, kind)
        if isinstance(stated, dict) and "" in stated and kind in ("stable", "unstable"):
            subject, stated = stated[""], {}
            is_known(source, (*self.place, kind), subject, ("free", "endemic"), "equilibrium")
        printed = self.statements(kind, stated)
        return Claim(entry.scenario, kind, subject, printed, parameters, entry.where, entry.note)

    def outcome(self, word: str) -> str:
        return "r0" if word == "R0" and word not in self.model.outputs else word

    def statements(self, kind: str, stated: str | int | dict[str, str]) -> dict[str, Printed]:
        source, model, place = self.source, self.model, (*self.place, kind)
        if not isinstance(stated, dict):
            return {kind: self.printed(place, str(stated))}
        if kind in ("equilibrium", "is_equilibrium", "stable", "unstable"):
            known = model.outputs if kind == "equilibrium" else model.dynamic
            kept = known_entries(source, place, stated, known, "compartment")
            return {key: self.printed((*place, key), text) for key, text in kept.items()}
        printed = {}
        for key, text in known_entries(
            source, place, stated, model.parameters, "parameter"
        ).items():
            if kind in ("raises", "lowers"):
                text = self.outcome(text)
                is_known(source, (*place, key), text, ("r0", *model.outputs), "outcome")
            if kind != "elasticities":
                printed[key] = Printed(text)
            elif sign := _SIGNS.get(normalise(text)):
                printed[key] = Printed(sign)
            else:
                printed[key] = self.printed((*place, key), text)
        return printed
