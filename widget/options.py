"""Keywords as the user types them: in Python's form, which is how the warnings name their cures."""

import ast
from typing import Any

import clearhub

_OWN_FIELDS = ("denoiser", "method", "strength", "axes", "estimate", "regions")


def keywords(text: str) -> dict[str, Any]:
    """Read ``hot_pixels=True, noise=Noise(gain=2)`` into plain values. Nothing is executed."""
    try:
        found = _keywords(ast.parse(f"refit({text}\n)", mode="eval").body, "refit")
    except (SyntaxError, ValueError, TypeError, RecursionError):
        raise clearhub.InputError(
            'Write the options as in Python: hot_pixels=True, sigma=4.5, params={"iterations": 50}.'
        ) from None
    if taken := [key for key in _OWN_FIELDS if key in found]:
        raise clearhub.InputError(f"Choose the {taken[0]} in its own field, not in the options.")
    if "operator" in found and not (isinstance(own := found["operator"], dict) and "blur" in own):
        raise clearhub.InputError(
            'A result must lie on its layer, so the operator must be a blur, such as {"blur": '
            '{"std": 1.5}}. For the others, use the command line.'
        )
    return found


def _keywords(call: ast.expr, name: str) -> dict[str, Any]:
    if not isinstance(call, ast.Call) or ast.unparse(call.func) != name or call.args:
        raise ValueError
    found = {str(each.arg): _value(each.value) for each in call.keywords if each.arg}
    if len(found) < len(call.keywords):
        raise ValueError
    return found


def _value(node: ast.expr) -> Any:
    return _keywords(node, "Noise") if isinstance(node, ast.Call) else ast.literal_eval(node)


def strength(text: str) -> float | str | None:
    if (text := text.strip()) in ("", "auto"):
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
    return settings | ({"noise": clearhub.Noise(**noise)} if isinstance(noise, dict) else {})
