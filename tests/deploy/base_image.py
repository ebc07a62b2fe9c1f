"""A stand-in for the slim Python image, made of this machine's files: none need be pulled."""

import re
import shutil
import sys
import sysconfig
import tarfile
from pathlib import Path

from tests.deploy.engine import docker, run

_TOOLS = ("sh", "install", "seq", "cat", "sleep", "uname")
_FOR_WHEELS = ("libstdc++.so.6", "libgcc_s.so.1", "libz.so.1", "libpthread.so.0", "libdl.so.2")
_LEFT_OUT = {"site-packages", "dist-packages", "test", "idlelib", "tkinter", "lib2to3"}


def _libraries(binaries):
    known = re.findall(r"(\S+) \(.*\) => (\S+)", run("/sbin/ldconfig", "-p"))
    wanted = (*_FOR_WHEELS, "librt.so.1", "libutil.so.1")
    extra = [path for name, path in known if name in wanted]
    return {*extra, *re.findall(r"(/\S+) \(0x", run("ldd", *binaries, *extra, check=False))}


def _is_needed(member):
    parts = Path(member.name).parts
    is_spare = _LEFT_OUT & set(parts) or ".opt-" in member.name or member.name.endswith(".a")
    return None if is_spare else member


def _entry(name, kind, mode=0o755, target=""):
    member = tarfile.TarInfo(name)
    member.type, member.mode, member.linkname = kind, mode, target
    return member


def make_base_image(tag, wheels, scratch):
    python, standard = Path(sys.executable).resolve(), Path(sysconfig.get_path("stdlib"))
    tools = {f"bin/{name}": shutil.which(name) for name in _TOOLS}
    archive = scratch / "base.tar"
    with tarfile.open(archive, "w", dereference=True) as tar:
        for path in (python, *_libraries([python, *tools.values(), *standard.glob("*/*.so")])):
            tar.add(path)
        for name, path in tools.items():
            tar.add(path, name)
        tar.add(standard, filter=_is_needed)
        # Where Debian's Python keeps the pip that it puts into a new environment.
        if bundled := sysconfig.get_config_var("WHEEL_PKG_DIR"):
            tar.add(bundled)
        tar.add(wheels, "wheels")
        tar.addfile(_entry("bin/python3", tarfile.SYMTYPE, target=str(python)))
        tar.addfile(_entry("tmp", tarfile.DIRTYPE, 0o1777))
    settings = "ENV PATH=/bin LANG=C.UTF-8 PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels"
    # The label passes to all that is built on it, so a build's untagged stages can be found.
    docker("import", "--change", settings, "--change", f"LABEL {tag}=1", archive, tag)
    archive.unlink()
