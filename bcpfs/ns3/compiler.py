"""Compiling `program/` against the system's ns-3, once, into the user's cache."""

import asyncio
import contextlib
import hashlib
import os
import re
import shlex
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

from bcpfs_ledger.errors import InputError

_SOURCES = Path(__file__).with_name("program")
_MODULES = ("lte", "spectrum", "propagation", "antenna", "mobility", "network", "core")
_OLDEST_MINOR = 37
_TESTED = "ns-3.37 and 3.44"
_REMEDY = "on Debian 12, apt install g++ libns3-dev"
# Debian has libns3-lte.so, and ns-3's own builds have such names as libns3.44-lte-default.so.
_LIBRARY = re.compile(r"lib(ns3(?:\.(\d+)[.\d]*|-dev)?)-lte(-\w+)?\.so")
# Only some builds of ns-3 state their version.
_PROBE = """
#if !__has_include(<ns3/lte-helper.h>)
ns3_is_missing
#elif __has_include(<ns3/version-defines.h>)
#include <ns3/version-defines.h>
ns3_version NS3_VERSION_MINOR NS3_VERSION_PATCH
#endif
"""


async def compiled_program(on_compile: Callable[[], None] = lambda: None) -> Path:
    """`CXX`, `CXXFLAGS` and `LDFLAGS` choose another compiler, or another ns-3."""
    compiler = _words("CXX") or [next(filter(shutil.which, ("g++", "clang++")), "g++")]
    if not shutil.which(compiler[0]):
        raise InputError(f"ns3 needs a C++ compiler, and {compiler[0]} is not there: {_REMEDY}")
    command = [*compiler, "-std=c++20", "-O2", *_words("CXXFLAGS")]
    _, search_paths = await _run([*command, "-print-search-dirs"])
    libraries, named_minor = _libraries(search_paths)
    version = await _version(command, named_minor)

    key = hashlib.sha256(repr((command, libraries, version, os.uname().machine)).encode())
    for source in sorted(_SOURCES.iterdir()):
        key.update(source.read_bytes())
    program = _cache() / f"cells-{key.hexdigest()[:16]}"
    if os.access(program, os.X_OK) and program.stat().st_size:
        return program

    on_compile()
    # Built aside and renamed, so that neither a second run nor Ctrl-C leaves half a program.
    with _scratch(program.parent) as scratch:
        built = Path(scratch, "cells")
        command += [str(_SOURCES / "main.cc"), "-o", str(built), *libraries]
        is_built, output = await _run(command, scratch=scratch)
        if not is_built:
            log = program.with_suffix(".log")
            log.write_text(f"{shlex.join(command)}\n{output}", encoding="utf-8")
            raise InputError(
                f"our program does not build with this {version} (see {log}). "
                f"It is tested with {_TESTED}: {_REMEDY}"
            )
        await asyncio.to_thread(built.replace, program)
    return program


def _words(variable: str) -> list[str]:
    try:
        return shlex.split(os.getenv(variable, ""))
    except ValueError as error:
        raise InputError(f"{variable}: {error}") from None


def _cache() -> Path:
    return Path(os.getenv("XDG_CACHE_HOME") or Path.home() / ".cache").absolute() / "bcpfs" / "ns3"


def _scratch(cache: Path) -> tempfile.TemporaryDirectory[str]:
    try:
        cache.mkdir(parents=True, exist_ok=True)
        return tempfile.TemporaryDirectory(dir=cache, ignore_cleanup_errors=True)
    except OSError as error:
        raise InputError(f"{cache}: {error.strerror}; set XDG_CACHE_HOME to another") from None


def _libraries(search_paths: str) -> tuple[list[str], str | None]:
    """The linker's flags for the first ns-3 on its path, and the minor version in its name."""
    flags = _words("LDFLAGS")
    given = re.findall(r"(?:^|\0)-L\0?([^\0]+)", "\0".join(flags))
    usual = "".join(re.findall(r"libraries: =(.*)", search_paths)).split(os.pathsep)
    for folder in (Path(each).resolve() for each in (*given, *usual, "/usr/local/lib") if each):
        for library in sorted(folder.glob("libns3*-lte*.so")):
            if found := _LIBRARY.fullmatch(library.name):
                names = (f"-l{found[1]}-{module}{found[3] or ''}" for module in _MODULES)
                return [*flags, f"-L{folder}", f"-Wl,-rpath,{folder}", *names], found[2]
    return [*flags, *(f"-lns3-{module}" for module in _MODULES)], None


async def _version(command: Sequence[str], named_minor: str | None) -> str:
    """A library's name goes first: where a build has no header of its version, another's shows."""
    works, output = await _run([*command, "-E", "-P", "-x", "c++", "-"], _PROBE)
    if not works:
        reason = output.strip().partition("\n")[0] or "it gave no reason"
        raise InputError(
            f"ns3 needs a C++20 compiler, and {command[0]} failed ({reason}): {_REMEDY}"
        )
    if "ns3_is_missing" in output:
        raise InputError(f"ns-3 is not installed: {_REMEDY}")
    found = re.search(r"ns3_version (\d+) (\d+)", output)
    minor = named_minor or (found and found[1])
    if minor and int(minor) < _OLDEST_MINOR:
        raise InputError(f"ns-3.{minor} is too old, and 3.{_OLDEST_MINOR} is needed: {_REMEDY}")
    if found and not named_minor:
        return f"ns-3.{minor}.{found[2]}"
    return f"ns-3.{minor}" if minor else "ns-3"


async def _run(command: Sequence[str], text: str = "", scratch: str = "") -> tuple[bool, str]:
    # Not a pipe, which a compiler that ends at once would close before we had written.
    with tempfile.TemporaryFile("w+") as source:
        source.write(text)
        source.seek(0)
        process = await asyncio.create_subprocess_exec(
            *command,
            stdin=source.fileno(),
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env={**os.environ, "TMPDIR": scratch} if scratch else None,
            start_new_session=True,
        )
    try:
        output, _ = await process.communicate()
    except asyncio.CancelledError:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)  # The compiler has children of its own.
        await process.wait()
        raise
    return process.returncode == 0, output.decode(errors="replace")
