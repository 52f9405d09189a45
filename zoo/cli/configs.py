"""The configs that come with the package."""

from difflib import get_close_matches
from pathlib import Path

from datamodules.errors import InputError
from datamodules.home import user_path

_PACKAGE = Path(__file__).parent.parent


def shipped(kind: str = "") -> dict[str, Path]:
    """By name. A wheel has them inside the package, and a checkout beside it."""
    folder = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"
    return {path.stem: path for path in sorted((folder / kind).glob("*.yaml"))}


def find_config(name: str, kind: str = "") -> Path:
    """The file at `name`, else the shipped config of that name."""
    if user_path(name).is_file():
        return user_path(name)
    configs = shipped(kind)
    short = name.removeprefix(f"{Path('configs', kind)}/").removesuffix(".yaml")
    if short in configs:
        return configs[short]
    close = get_close_matches(Path(name).stem, configs, n=1)
    hint = (
        f"did you mean {close[0]}?"
        if close
        else f"the shipped ones are {', '.join(configs)}."
        if kind
        else "`traffic-zoo models` lists the shipped ones."
    )
    raise InputError(f"There is no config {name}; {hint}")
