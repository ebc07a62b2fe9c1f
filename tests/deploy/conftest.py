"""What a user starts from: a clean clone, wheels, and the image that is built from them."""

import secrets
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from tests.deploy.base_image import make_base_image
from tests.deploy.engine import docker, run

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture(scope="session")
def clone(tmp_path_factory):
    """A repository of the files as they are now, committed or not."""
    folder = tmp_path_factory.mktemp("clone")
    listing = run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT)
    for name in listing.split("\0"):
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    author = ("-c", "user.name=test", "-c", "user.email=test@localhost")
    for arguments in (["init"], ["add", "."], [*author, "commit", "--no-gpg-sign", "-m", "Copy"]):
        run("git", *arguments, cwd=folder)
    return folder


@pytest.fixture(scope="session")
def wheels(tmp_path_factory):
    """All that building and running the package takes. Nothing after this needs an index."""
    folder = tmp_path_factory.mktemp("wheels")
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    wanted = [*project["build-system"]["requires"], *project["project"]["dependencies"]]
    pins = ROOT / "constraints.txt"
    run(sys.executable, "-m", "pip", "download", "--dest", folder, "-c", pins, *wanted)
    return folder


@pytest.fixture(scope="session")
def compose_command():
    """The plugin if it is there, else the older tool."""
    for command in (["docker", "compose"], ["docker-compose"]):
        if shutil.which(command[0]) and run(*command, "version", check=False):
            return command
    return pytest.skip("this test needs Docker Compose")


@pytest.fixture(scope="session")
def images(wheels, tmp_path_factory):
    """The Compose file's variables, for a base image made here and the image to build on it."""
    has_client = shutil.which("docker")
    if not has_client or subprocess.run(["docker", "info"], capture_output=True).returncode:
        pytest.skip("this test needs a Docker engine")
    # Named for a registry on loopback, so that a tool which tries to pull asks no other host.
    stem = f"127.0.0.1:1/bcpfs-test-{secrets.token_hex(4)}"
    names = {"BASE_IMAGE": f"{stem}-base", "BCPFS_IMAGE": stem}
    make_base_image(names["BASE_IMAGE"], wheels, tmp_path_factory.mktemp("base"))
    yield names
    built = docker("images", "--quiet", "--filter", f"label={stem}-base").split()
    docker("rmi", "--force", *dict.fromkeys(built), check=False)
    docker("rmi", *names.values(), check=False)
    assert not docker("images", "--all", "--quiet", "--filter", f"label={stem}-base")
