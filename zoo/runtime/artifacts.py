"""wandb's service: whether there is an account, and the checkpoints that are stored there."""

import os
from pathlib import Path
from tempfile import TemporaryDirectory
from types import ModuleType

from datamodules.errors import InputError, reason, require
from datamodules.home import user_path

PREFIX = "wandb:"


def import_wandb() -> ModuleType:
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    import wandb

    return wandb


def require_account(otherwise: str) -> None:
    """By wandb's own search for credentials, which neither prompts nor connects. `wandb.login` would connect."""
    wandb = import_wandb()
    found: object
    try:
        try:
            from wandb.sdk import wandb_setup
            from wandb.sdk.lib.wbauth import authenticate_session

            host = wandb_setup.singleton().settings.base_url
            found = authenticate_session(host=host, source="traffic-zoo", prompt=False, update_session=False)
        except (ImportError, TypeError):  # an older wandb
            found = wandb.api.api_key or os.environ.get("WANDB_IDENTITY_TOKEN_FILE")
    except wandb.Error as error:
        raise InputError(f"wandb refuses its credentials ({reason(error)}); run `wandb login --relogin`.") from None
    require(found, f"wandb has no account here; run `wandb login` first, or {otherwise}.")


def checkpoint_file(name: str | os.PathLike[str]) -> Path:
    """The file of that name, or for `wandb:ENTITY/PROJECT/ARTIFACT:VERSION` a copy of the artifact's checkpoint."""
    if not (isinstance(name, str) and name.startswith(PREFIX)):
        return user_path(name)
    from datamodules.datasets.download import cache_folder

    require_account("give a checkpoint's file")
    address = name.removeprefix(PREFIX).lstrip("/")
    try:
        artifact = import_wandb().Api().artifact(address if ":" in address else f"{address}:latest")
        files = [each for each in artifact.manifest.entries if each.endswith(".ckpt")]
        require(len(files) == 1, f"{name} must hold one checkpoint, and holds {len(files)}.")
        file = cache_folder("checkpoints") / artifact.digest / "model.ckpt"
        if not file.exists():
            file.parent.mkdir(parents=True, exist_ok=True)
            with TemporaryDirectory(dir=file.parent) as folder:
                Path(artifact.get_entry(files[0]).download(folder)).replace(file)
    except InputError:
        raise
    except Exception as error:  # wandb's own, or those of its transports
        raise InputError(f"{name} cannot be fetched ({reason(error)}).") from error
    return file
