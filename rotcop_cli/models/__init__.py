"""The kinds of model. Each is a folder whose `model.py` fulfils `interface.Model`."""

import importlib

from rotcop_cli.models.interface import Model

NAMES = ("mixture", "single", "gaussian", "persistent", "flexible")
DEFAULT = "flexible"  # the kind of a config that names none
PAPERS = "mixture"  # or this, if the config holds a key that it takes and the default does not

KINDS: dict[str, type[Model]] = {
    name: importlib.import_module(f"{__name__}.{name}.model").KIND for name in NAMES
}
SETTINGS = {key: setting for kind in KINDS.values() for key, setting in kind.settings.items()}
STEP_PARAMETERS = {k: v for kind in KINDS.values() for k, v in kind.step_parameters.items()}
