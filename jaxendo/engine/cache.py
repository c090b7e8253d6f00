"""Keep compiled code on disk, so that a later process starts fast."""

import os
import sys
from pathlib import Path

from jaxendo.errors import JaxendoError


def enable_cache(folder: str | os.PathLike[str] | None = None) -> Path:
    """Turn on JAX's persistent compilation cache for this process and those it starts, and return its folder.

    The folder is by default `$JAX_COMPILATION_CACHE_DIR`, or else `jaxendo` in the user's cache folder. It
    holds machine code, so nobody else should be able to write to it.
    """
    home = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache")
    chosen = Path(folder or os.environ.get("JAX_COMPILATION_CACHE_DIR") or home / "jaxendo")
    try:
        chosen = chosen.expanduser()
        chosen.mkdir(mode=0o700, parents=True, exist_ok=True)
        writable = os.access(chosen, os.W_OK)
    except (OSError, RuntimeError):
        writable = False
    if not writable:
        raise JaxendoError(f"The cache folder {chosen} cannot be written. Give enable_cache another.")
    settings = {"jax_compilation_cache_dir": str(chosen), "jax_persistent_cache_min_compile_time_secs": 0.1}
    # JAX reads the environment when it is imported, which a closed-form fit never needs.
    for name, value in settings.items():
        os.environ[name.upper()] = str(value)
        if "jax" in sys.modules:
            sys.modules["jax"].config.update(name, value)
    return chosen
