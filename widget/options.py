"""Keywords as the user types them: in Python's form, which is how the warnings name their cures."""

import ast
from typing import Any

import clearhub

_OWN_FIELDS = ("denoiser", "method", "strength", "axes", "estimate", "regions")


def keywords(text: str) -> dict[str, Any]:
    """Read ``hot_pixels=True, noise=Noise(gain=2)`` into plain values. Nothing is executed."""
    try:
        given = _keywords(ast.parse(f"refit({text}\n)", mode="eval").body, "refit")
    except (SyntaxError, ValueError, TypeError, RecursionError):
        raise clearhub.InputError(
            'Write the options as in Python: hot_pixels=True, sigma=4.5, params={"iterations": 50}.'
        ) from None
    taken = [key for key in _OWN_FIELDS if key in given]
    if taken:
        raise clearhub.InputError(f"Choose the {taken[0]} in its own field, not in the options.")
    operator = given.get("operator")
    is_blur = isinstance(operator, dict) and "blur" in operator
    if "operator" in given and not is_blur:
        raise clearhub.InputError(
            'A result must lie on its layer, so the operator must be a blur, such as {"blur": '
            '{"std": 1.5}}. For the others, use the command line.'
        )
    return given


def _keywords(call: ast.expr, name: str) -> dict[str, Any]:
    if not isinstance(call, ast.Call) or ast.unparse(call.func) != name or call.args:
        raise ValueError
    given = {str(keyword.arg): _value(keyword.value) for keyword in call.keywords if keyword.arg}
    if len(given) < len(call.keywords):
        raise ValueError
    return given


def _value(node: ast.expr) -> Any:
    if isinstance(node, ast.Call):
        return _keywords(node, "Noise")
    return ast.literal_eval(node)


def strength(text: str) -> float | str | None:
    text = text.strip()
    if text in ("", "auto"):
        return text or None
    try:
        return float(text)
    except ValueError:
        raise clearhub.InputError(
            f"The strength is a number such as 1.5, or auto, not {text!r}."
        ) from None


def for_python(settings: dict[str, Any]) -> dict[str, Any]:
    """Give the keywords of a job as `clearhub.refit` takes them."""
    noise = settings.get("noise")
    if isinstance(noise, dict):
        return settings | {"noise": clearhub.Noise(**noise)}
    return dict(settings)
