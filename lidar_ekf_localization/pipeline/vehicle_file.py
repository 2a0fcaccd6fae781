"""Vehicle files: what is true of one vehicle, whichever pipeline runs on it."""

from pathlib import Path

from ..errors import InputError, suggest
from ..settings import declarations
from ..stages.catalogue import STAGES
from ..yamlfiles import read_yaml_mapping
from .description import Pipeline

FORMAT_VERSION = 1


def vehicle_settings(pipeline: Pipeline, path: Path) -> dict[str, object]:
    """As `STAGE.SETTING` entries. Each goes to every stage that has a setting of that name."""
    values = read_yaml_mapping(path, "vehicle file")
    version = values.pop("version", None)
    known = {name for stage in pipeline.stages for name in declarations(stage.settings)}
    if not known >= values.keys():  # The rest may be for another pipeline.
        known = {name for stage in STAGES.values() for name in declarations(stage.settings_type)}
    try:
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise InputError(f"its format version is {version}, which needs a newer release")
        if version != FORMAT_VERSION:
            raise InputError(f"it needs the line 'version: {FORMAT_VERSION}'")
        for name in values:
            if name not in known:
                raise InputError(f"unknown setting '{name}'; {suggest(str(name), known)}")
    except InputError as error:
        raise InputError(f"vehicle file {path}: {error}") from None
    return {
        f"{stage.name}.{name}": value
        for stage in pipeline.stages
        for name, value in values.items()
        if name in declarations(stage.settings)
    }
