"""Checks a table against a pydantic model, and words the first fault as the rest of the program does."""

from typing import TypeVar

from pydantic import BaseModel, ValidationError

from beamwright.files.errors import InputError, child, shown, unknown_key

Model = TypeVar("Model", bound=BaseModel)


def validate(model: type[Model], table: object, path: str = "", context: object = None) -> Model:
    try:
        return model.model_validate(table, context=context)
    except ValidationError as error:
        # A misspelt key also shows as a missing one, and the spelling is the cause.
        fault = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
    if fault["type"] == "extra_forbidden":
        raise unknown_key(_joined(path, fault["loc"][:-1]), fault["loc"][-1], model.model_fields)
    place = _joined(path, fault["loc"])
    if fault["type"] == "missing":
        raise InputError(place, "is missing.")
    cause = fault.get("ctx", {}).get("error")
    if isinstance(cause, InputError):
        raise InputError(f"{place}.{cause.field}".strip("."), cause.problem, cause.source)
    if fault["type"] == "too_long":
        raise InputError(place, f"has {len(fault['input']):,} entries; the limit is {fault['ctx']['max_length']:,}.")
    if fault["type"] in ("model_type", "dict_type"):
        raise InputError(place, f"is {shown(fault['input'])}, but it should be a table.")
    rule = fault["msg"].partition(" should ")[2].replace(" after validation", "")
    raise InputError(place, f"is {shown(fault['input'])}, but it should {rule or 'be valid: ' + fault['msg']}.")


def _joined(path: str, steps: tuple[int | str, ...]) -> str:
    for step in steps:
        path = f"{path}[{step}]" if isinstance(step, int) else child(path, step)
    return path
