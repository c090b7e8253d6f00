"""Keep compiled code on disk, so that a later process starts fast."""

import os
from pathlib import Path


def enable_cache(folder: str | os.PathLike[str] | None = None) -> Path:
    """Turn on JAX's persistent compilation cache for this process, and return its folder.

    The folder is by default `$JAX_COMPILATION_CACHE_DIR`, or else `jaxendo` in the user's cache folder. It
    holds machine code, so nobody else should be able to write to it.
    """
    import jax

    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    chosen = Path(folder or os.environ.get("JAX_COMPILATION_CACHE_DIR") or home / "jaxendo").expanduser()
    jax.config.update("jax_compilation_cache_dir", str(chosen))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    return chosen
