"""Changing a model's numbers by name, as scenarios and calibrations do."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from greeksmith_engine.models.base import Model
from greeksmith_engine.models.parameters import Direction
from greeksmith_engine.numerics.compiler import Array
from greeksmith_engine.schema.choices import is_list
from greeksmith_engine.schema.numbers import number
from greeksmith_engine.schema.spec import Spec, shown, suggestion

_NAME = re.compile(r"([a-z_]+)(?:\[(\d+(?:,\d+)*)\])?")


def named(model: Model, name: str) -> list[Direction]:
    """Return the directions that a field, or one element such as `spots[1]`, stands for."""
    fields, parts = model.numeric_fields(), _NAME.fullmatch(name)
    if parts and _is_setting(model, parts[1]):
        raise ValueError(f"{parts[1]} is not a number, so it can only be set as a whole")
    if parts is None or parts[1] not in fields:
        hint = suggestion(name.partition("[")[0], fields, model.synonyms)
        raise ValueError(f"{model.type} has no field {shown(name)}; {hint}")
    directions = model.directions(parts[1], by_element=True)
    if parts[2] is None:
        return directions
    index = tuple(map(int, parts[2].split(",")))
    matches = [
        d for d in directions if d.index == index or (d.symmetric and d.index == index[::-1])
    ]
    if not matches:
        raise ValueError(f"{parts[1]} has no element [{parts[2]}]")
    return matches


def _is_setting(model: Model, field: str) -> bool:
    """Return whether the model has this field, and it holds something other than numbers."""
    return field in type(model).model_fields and field not in ("type", *model.numeric_fields())


def changed(model: Model, steps: Mapping[str, Mapping[str, Any]]) -> Model:
    """Return the model after `set`, `shift` and `scale`, applied in the order given.

    Only the end result must be valid.
    """
    values: dict[str, Array] = {}
    settings: dict[str, Any] = {}
    for step, changes in steps.items():
        for name, change in changes.items():
            if step == "set" and _is_setting(model, name):
                settings[name] = change
                continue
            directions = named(model, name)
            field = name.partition("[")[0]
            if (
                step == "set"
                and name == field
                and (is_list(change) or isinstance(change, dict | Spec))
            ):
                model = model.model_validate(dict(model) | {field: change})
                continue
            old = values.get(field, model.values()[field])
            amount = np.vectorize(number, otypes=[float])(np.array(change, object))
            if amount.ndim and (name != field or amount.shape != old.shape):
                raise ValueError(f"the change of {name} must be a number, or one for each element")
            new = {"set": amount, "shift": old + amount, "scale": old * amount}[step]
            touched = sum((d.unit(old.shape) for d in directions), np.zeros(old.shape))
            values[field] = np.where(touched > 0, new, old)
    return model.model_copy(update=settings).with_values(values)
