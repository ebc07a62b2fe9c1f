"""The Docker engine, and a Compose project on it that never outlives us."""

import asyncio
import json
import os
import secrets
import shutil
import subprocess
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

from bcpfs.deploy.yaml_files import Document
from bcpfs_ledger.errors import InputError

_CHECKOUT = Path(__file__).parents[3]
_REMOVE_AT_END_OF_INPUT = """read _
ours="--filter=label=com.docker.compose.project=$1"
docker ps --all --quiet "$ours" | xargs docker rm --force --volumes
docker network ls --quiet "$ours" | xargs docker network rm
"""


def _run(*command: str, holding: tuple[int, ...] = ()) -> str:
    """In a session of its own, so that Ctrl-C leaves nothing half made."""
    done = subprocess.run(
        command,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        pass_fds=holding,
        start_new_session=True,
    )
    if done.returncode:
        cause = done.stderr.strip().rpartition("\n")[2]
        raise InputError(f"'{' '.join(command[:2])}' failed: {cause}")
    return done.stdout


async def docker(*arguments: str) -> None:
    """It takes longer than a slot, and the radio must not wait."""
    await asyncio.to_thread(_run, "docker", *arguments)


def compose_command() -> list[str]:
    """The plugin, or else the older tool. Checks that the engine answers."""
    if shutil.which("docker"):
        _run("docker", "version")
        for command in (["docker", "compose"], ["docker-compose"]):
            with suppress(InputError, FileNotFoundError):
                _run(*command, "version")
                return command
    raise InputError("--on compose needs Docker and Docker Compose, and they are not installed")


def has_image(image: str) -> bool:
    with suppress(InputError):
        return bool(_run("docker", "image", "inspect", "--", image))
    return False


def own_image(narrate: Callable[[str], object]) -> str:
    """The one that `docker compose up` runs. As there, it is built only if it is missing."""
    image = os.getenv("BCPFS_IMAGE") or "bcpfs"
    if has_image(image):
        return image
    if not (_CHECKOUT / "Dockerfile").is_file():
        raise InputError(f"there is no image {image}: run 'docker build -t {image} .' in a clone")
    narrate(f"Building the image {image}, once")
    _run("docker", "build", "--force-rm", "--build-arg=BASE_IMAGE", f"-t={image}", str(_CHECKOUT))
    return image


class Project:
    """A shell removes all that bears its label once our pipe to it closes, however we end."""

    def __init__(self, compose: list[str]) -> None:
        self._compose, self.name = compose, f"bcpfs-chaos-{secrets.token_hex(6)}"

    def container(self, service: str) -> str:
        return f"{self.name}-{service}"

    def __enter__(self) -> None:
        reading, self._pipe = os.pipe()
        self._janitor = subprocess.Popen(
            ["sh", "-c", _REMOVE_AT_END_OF_INPUT, "sh", self.name],
            stdin=reading,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        os.close(reading)

    def __exit__(self, *_: object) -> None:
        os.close(self._pipe)
        self._janitor.wait()

    def create(self, file: Path, services: Mapping[str, Document]) -> None:
        """Make the network and the containers, and start none."""
        named = {k: one | {"container_name": self.container(k)} for k, one in services.items()}
        # JSON is YAML. Compose would read a single $, as in a folder's name, as a variable.
        text = json.dumps({"services": named}, indent=2, ensure_ascii=False)
        file.write_text(text.replace("$", "$$"), encoding="utf-8")
        # Compose holds the pipe too, so that nothing is made after the removal.
        flags = (f"--project-name={self.name}", f"--file={file}")
        _run(*self._compose, *flags, "up", "--no-start", holding=(self._pipe,))
