"""The value of a Rhasspy tag: its text, through its converters."""

from typing import Any

from wfst_asr.normalisation.values import to_number


def entity_value(text: str, conversion: str) -> Any:
    """`conversion` is as in entity_int_bool. What is not a number stays as text."""
    value: Any = text
    for name in conversion.split("_")[1:]:
        if name == "bool":
            value = value != 0 and str(value).lower() != "false"
        elif name in ("lower", "upper"):
            value = str(value).lower() if name == "lower" else str(value).upper()
        elif (number := to_number(str(value))) is not None:
            value = float(number) if name == "float" else number if number % 1 else int(number)
    return value
