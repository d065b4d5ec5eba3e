"""Parameters in YAML: the files that `irslab run -f` reads, and the parameters.yaml that each run writes."""

import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from irslab.files._output import atomic
from irslab.runner._parameters import Parameter, from_command, refuse_repeats
from irslab.studies._checkpoint import plain

_HEADING = "# The parameters of one run, which `irslab run -f` repeats.\n"
# The control characters that YAML makes of the backslashes in a path such as "C:\new\table.mat".
_ESCAPED = r"[\x00-\x1f\x85\u2028\u2029]"
_QUOTING = "Put a Windows path in single quotes: in double quotes, a backslash starts an escape."


def read_yaml(path: Path) -> dict[str, Any]:
    """The parameters in a YAML file. Every value is left as text, for `convert` to interpret.

    Two things that YAML accepts silently are refused: a name that is set twice, and a Windows path whose
    backslashes have turned into control characters. In a file that irslab wrote, those characters are meant.
    """
    try:
        data = path.read_bytes()
        values = yaml.load(data, yaml.BaseLoader) or {}
    except yaml.reader.ReaderError:
        raise ValueError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    except yaml.YAMLError as error:
        hint = f". {_QUOTING}" if "double-quoted" in str(error) else ""
        raise ValueError(f"{path} is not valid YAML: {' '.join(str(error).split())}{hint}") from None
    is_ours = data.startswith(_HEADING.strip().encode())
    for token in [] if is_ours else yaml.scan(data, yaml.BaseLoader):
        if isinstance(token, yaml.ScalarToken) and token.style == '"' and re.search(_ESCAPED, token.value):
            line = token.start_mark.line + 1 if token.start_mark else "?"
            raise ValueError(f"line {line} of {path} reads as {token.value!r}. {_QUOTING}")
    if not isinstance(values, dict):
        raise ValueError(f"{path} must hold lines of the form `name: value`")
    refuse_repeats(str(path), yaml.compose(data, yaml.BaseLoader))
    return values


def as_yaml(values: Mapping[str, Any], parameters: Mapping[str, Parameter]) -> str:
    """The text of parameters.yaml for these values."""
    return _HEADING + "".join(_entry(name, value, parameters[name]) for name, value in values.items())


def _entry(name: str, value: Any, parameter: Parameter) -> str:
    """One parameter, in the first form that reads back as the same value: YAML's own, or else Python's.

    A value that fits neither, such as an array, can only have come from the notebook. It becomes a comment.
    """
    for form in plain(value), repr(value):
        text = yaml.safe_dump({name: form}, sort_keys=False, allow_unicode=True)
        with suppress(ValueError, TypeError):
            wanted = from_command(name, value, parameter) if parameter.is_ours else value
            found = from_command(name, yaml.load(text, yaml.BaseLoader)[name], parameter)
            if repr(found) == repr(wanted) or (parameter.is_typed and found == wanted):  # 1.0 will do for 1
                return text
    return f"# {name} is left to the notebook, which set it to {plain(value)!r}\n"


def save_parameters(text: str, folder: Path) -> None:
    """Write parameters.yaml, unless it is there."""
    with suppress(FileExistsError), atomic(folder / "parameters.yaml") as scratch:
        scratch.write_text(text, "utf-8")
