"""The package's version, and those of what it runs on."""

import functools
import hashlib
import platform
from importlib import metadata
from pathlib import Path

VERSION = "0.1.0"
_CONTENT = (".py", ".json", ".npz", ".toml")


def package_versions() -> dict[str, str]:
    """Of everything that a built-in policy's figures could depend on."""
    packages = ("gymnasium", "numpy", "scipy", "daqp")
    versions = {"rawmill-gym": VERSION, "python": platform.python_version()}
    return versions | {package: _version_of(package) for package in packages}


def software() -> dict[str, str]:
    """All that must be the same for a job to give the same result, where it is installed."""
    others = ("cvxpy", "torch", "stable-baselines3")
    versions = package_versions() | {package: _version_of(package) for package in others}
    versions["python"] = versions["python"].rpartition(".")[0]
    versions["rawmill-gym"] += f" ({_package_digest()})"
    return {package: version for package, version in versions.items() if version}


@functools.cache
def _version_of(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return ""


@functools.cache
def _package_digest() -> str:
    """Changes with any code, setting or weight in the package, though its version may not."""
    root, digest = Path(__file__).parents[1], hashlib.sha256()
    for name in sorted(path.relative_to(root).as_posix() for path in root.rglob("*.*")):
        if name.endswith(_CONTENT):
            digest.update(name.encode() + (root / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]
