"""How a name is typeset: `theta1_hat` is a theta with a hat and the subscript 1."""

import re
import unicodedata
from dataclasses import dataclass

from markupsafe import Markup

_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau phi chi psi omega"
    " Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
GREEK = {
    name: unicodedata.lookup(
        f"GREEK {'SMALL' if name.islower() else 'CAPITAL'} LETTER {name.upper().replace('LAMBDA', 'LAMDA')}"
    )
    for name in _GREEK_NAMES.split()
}
# Longer names are shown as they are, which also bounds the depth of subscripts.
_LONGEST = 40


@dataclass(frozen=True)
class Symbol:
    stem: str
    subscript: "Symbol | None" = None
    hat: bool = False

    @classmethod
    def of(cls, name: str) -> "Symbol":
        bare = name.removesuffix("_hat") or name
        found = re.fullmatch(r"([A-Za-z]+)(?:([0-9]+)|_([A-Za-z0-9]\w*))", bare) if len(bare) <= _LONGEST else None
        # `wheel_speed` is a word, not a wheel with a subscript. And x1 and x_1 may both be declared, but seldom are.
        if found is None or (found[3] and len(found[1]) > 1 and found[1] not in GREEK):
            return cls(bare, hat=bare != name)
        return cls(found[1], cls.of(found[2] or found[3]), bare != name)

    def mathml(self, dot: bool = False) -> Markup:
        """With `dot`, its derivative in time."""
        shown = GREEK.get(self.stem, self.stem)
        markup = Markup("<mn>{}</mn>" if shown.isdecimal() else "<mi>{}</mi>").format(shown)
        if dot and len(shown) > 1:  # A dot over a word is lost among its letters.
            rate = Markup("<mfrac><mi>d</mi><mrow><mi>d</mi><mi>t</mi></mrow></mfrac>")
            return Markup('<mrow><mstyle displaystyle="false">{}</mstyle>{}</mrow>').format(rate, self.mathml())
        for accent in "ˆ" * self.hat + "˙" * dot:
            markup = Markup('<mover accent="true">{}<mo stretchy="false">{}</mo></mover>').format(markup, accent)
        return Markup("<msub>{}{}</msub>").format(markup, self.subscript.mathml()) if self.subscript else markup

    def mathtext(self) -> str:
        """For matplotlib, between dollar signs."""
        plain = re.sub(r"[^A-Za-z0-9_]", "", self.stem).replace("_", r"\_")
        text = rf"\{plain}" if plain in GREEK else plain if len(plain) == 1 else rf"\mathrm{{{plain}}}"
        text = rf"\hat{{{text}}}" if self.hat else text
        return f"{text}_{{{self.subscript.mathtext()}}}" if self.subscript else text


def label(name: str) -> str:
    return f"${Symbol.of(name).mathtext()}$"
