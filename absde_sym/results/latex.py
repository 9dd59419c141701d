"""Any text as ASCII that pdfLaTeX compiles with no package.

pylatexenc is not used because its macros for many characters need packages or other font encodings.
"""

import unicodedata

_TEXT = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "|": r"\textbar{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "[": "{[}",
    "]": "{]}",
    "–": "--",
    "—": "---",
    "‘": "`",
    "’": "'",
    "“": "``",
    "”": "''",
    "⁄": "/",
    "€": r"\texteuro{}",
    "£": r"\pounds{}",
    "§": r"\S{}",
    "°": r"$^\circ$",
    "′": "$'$",
    "−": "$-$",
}
_TEXT |= {
    letter: rf"\{name}{{}}"
    for letter, name in zip("ßæÆœŒøØłŁı", ["ss", "ae", "AE", "oe", "OE", "o", "O", "l", "L", "i"])
}

_SYMBOLS = (
    "α alpha, β beta, γ gamma, δ delta, ε varepsilon, ϵ epsilon, ζ zeta, η eta, θ theta, ϑ vartheta, "
    "ι iota, κ kappa, λ lambda, μ mu, ν nu, ξ xi, π pi, ϖ varpi, ρ rho, ϱ varrho, σ sigma, ς varsigma, "
    "τ tau, υ upsilon, φ varphi, ϕ phi, χ chi, ψ psi, ω omega, Γ Gamma, Δ Delta, Θ Theta, Λ Lambda, Ξ Xi, "
    "Π Pi, Σ Sigma, Υ Upsilon, Φ Phi, Ψ Psi, Ω Omega, × times, ÷ div, · cdot, ± pm, ∓ mp, ≤ leq, ≥ geq, "
    "≈ approx, ≡ equiv, ∼ sim, ∞ infty, ∂ partial, ∇ nabla, ∆ Delta, ∫ int, ∑ sum, ∏ prod, √ surd, "
    "∈ in, → rightarrow, ← leftarrow, ⇒ Rightarrow, ℓ ell, ℏ hbar"
)
_TEXT |= {symbol: rf"$\{name}$" for symbol, name in map(str.split, _SYMBOLS.split(", "))}
# TeX has no commands for the Greek letters that look like Latin ones.
_TEXT |= dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo"))

# The combining marks, from grave to cedilla, and the command for each.
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327", "`'^~=u.\"rHvdc")
)
_MATH_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030c",
        ("grave", "acute", "hat", "tilde", "bar", "breve", "dot", "ddot", "check"),
    )
)
_SCRIPTS = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}


def _character(character: str) -> str:
    if character in _TEXT:
        return _TEXT[character]
    if character.isspace():
        return " "
    if character.isascii() and character.isprintable():
        return character
    # Subscripts, ligatures, the micro sign and mathematical alphabets stand for plainer characters.
    plain = unicodedata.normalize("NFKD", character)
    if plain == character:
        return f"{{[}}U+{ord(character):04X}{{]}}"
    script = _SCRIPTS.get(unicodedata.decomposition(character).partition(" ")[0])
    return f"{script}{{{latex_text(plain)}}}" if script else latex_text(plain)


def latex_text(text: str) -> str:
    """A character that plain LaTeX lacks, such as a Chinese one, is shown by its code: [U+4E2D]."""
    pieces: list[str] = []
    for character in unicodedata.normalize("NFD", text):
        last = pieces[-1] if pieces else ""
        if last.startswith("$") and character in _MATH_ACCENTS:
            pieces[-1] = rf"$\{_MATH_ACCENTS[character]}{{{last.strip('$')}}}$"
        elif last and character in _ACCENTS:
            pieces[-1] = rf"\{_ACCENTS[character]}{{{last}}}"
        elif (last == "=" or last.startswith("$\\")) and character == "\N{COMBINING LONG SOLIDUS OVERLAY}":
            pieces[-1] = rf"$\not{last.strip('$')}$"
        else:
            pieces.append(_character(character))
    return "".join(pieces)
