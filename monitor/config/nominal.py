"""Sizes as catalogues name them: a pipe's DN and a separator's NS."""

import re

from monitor.base.errors import InputError
from monitor.base.units import FLOW, LENGTH, Quantity, parse_quantity

DN_CAUTION = "a DN is only a name: plastic pipes often go by their outside, and their bore is then 5 to 12 % less"


class NominalDiameter(Quantity):
    """A bore that was not measured, but taken from a DN."""


def is_dn(text: object) -> bool:
    return str(text).strip().upper().startswith("DN")


def names_the_outside(text: object) -> bool:
    return is_dn(text) and "OD" in str(text).upper()


def dn_millimetres(text: object) -> int:
    match = re.fullmatch(r"DN\s*(?:/?\s*[IO]D\s*)?([1-9][0-9]{1,3})(?:\s*MM)?", str(text).strip().upper())
    if not match:
        raise InputError(f'{str(text)[:40]!r} is not a pipe\'s size; write it like "DN 300", or give its bore')
    return int(match[1])


def bore(text: object) -> Quantity:
    """A pipe's inner diameter, or its DN in place of that.

    >>> bore("DN 300"), bore("dn/id300"), bore("28.5 cm")
    (0.3, 0.3, 0.285)
    """
    if not is_dn(text):
        return parse_quantity(text, LENGTH)
    if names_the_outside(text):
        raise InputError('DN/OD is the outside of the pipe; give its bore, such as "296.6 mm"')
    return NominalDiameter(dn_millimetres(text) / 1000, "mm")


def measured_bore(text: object) -> Quantity:
    """For a structure whose stated uncertainty has no room for a wrong bore."""
    if is_dn(text):
        raise InputError(f'{DN_CAUTION}; give the bore itself, such as "296.6 mm"')
    return parse_quantity(text, LENGTH)


def nominal_flow(text: object) -> Quantity:
    """A flow, or a separator's nominal size, which is its flow in L/s.

    >>> nominal_flow("NS 20"), nominal_flow("ns1,5"), nominal_flow("3 L/s")
    (0.02, 0.0015, 0.003)
    """
    typed = str(text).strip()
    if not typed.upper().startswith("NS"):
        return parse_quantity(text, FLOW)
    match = re.fullmatch(r"NS\s*([0-9]{1,4}(?:[.,][0-9]{1,2})?)(?:\s*L/S)?", typed.upper())
    if not match:
        raise InputError(
            f'{typed[:40]!r} is not one nominal size; write it like "NS 20". '
            "Of two numbers, give the flow that is treated, which is the smaller"
        )
    return parse_quantity(f"{match[1]} L/s", FLOW)
