"""Which LaTeX a user may give as a symbol: enough for any paper's, and nothing that acts."""

import re

_LETTERS = (
    "alpha beta gamma delta epsilon varepsilon zeta eta theta vartheta iota kappa lambda mu nu xi "
    "pi varpi rho varrho sigma varsigma tau upsilon phi varphi chi psi omega Gamma Delta Theta "
    "Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
GREEK = frozenset(_LETTERS.split())
_MARKS = GREEK | {"ell", "infty", "ast", "star", "prime", "circ", "dagger", "max", "min"}
_WRAPPERS = "mathrm|mathit|mathbf|mathcal|mathsf|text|hat|bar|tilde|dot|overline|widehat|widetilde"


def is_safe_symbol(latex: str) -> bool:
    """Reduce the symbol to a single letter by the rules of well-formed mathematics."""
    if len(latex) > 200 or "%" in latex or "#" in latex:
        return False
    text = re.sub(rf"\\({_WRAPPERS})(?![a-zA-Z])", "%", latex)
    text = re.sub(r"\\([a-zA-Z]+)", lambda found: "#" if found[1] in _MARKS else "\\", text)
    text = re.sub(r"[a-zA-Z0-9#*+,.()-]", "x", text).replace(" ", "")
    run = r"(?:x(?:'*(?:_x)?|_x'+|\^x(?:_x)?|_x\^x))+"
    while (reduced := re.sub(rf"%?\{{{run}\}}|%x", "x", text)) != text:
        text = reduced
    return re.fullmatch(run, text) is not None


def with_braces(latex: str) -> str:
    """A safe symbol as TeX, Matplotlib and the pages all read it: \\mathcal S gets its braces."""
    tokens = re.findall(r"\\[a-zA-Z]+ *|.", latex)[::-1]

    def atom() -> str:
        while (token := tokens.pop()) == " ":
            pass
        if token == "{":
            while tokens[-1] != "}":
                token += tokens.pop() if tokens[-1] == " " else atom()
            return token + tokens.pop()
        if token not in "_^" and not re.fullmatch(rf"\\({_WRAPPERS}) *", token):
            return token
        inner = atom()
        if inner[0] != "{" and (token not in "_^" or inner[0] == "\\"):
            inner = f"{{{inner.strip()}}}"
        is_math = token.strip() == r"\text" and re.search(r"[\\_^]|.\{", inner)
        return (r"\mathrm" if is_math else token.strip()) + inner

    tokens[:] = ["}", *tokens, "{"]
    return atom()[1:-1]
