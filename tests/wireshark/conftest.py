"""Runs the real tshark with the plugin, through pyshark. To try another Wireshark, put its tshark first on PATH."""

import asyncio
import functools
import itertools
import os
import shlex
import shutil
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tcdissect.wireshark import generate
from tests.wireshark.frames import pcap

NOBODY = 65534


class Frame:
    """What the plugin added to one frame. `frame["mode"]` lists the values of tcdissect.mode."""

    def __init__(self, packet):
        self.packet = packet
        self.number = int(packet.number)
        self.trees = packet.get_multiple_layers("tcdissect")

    def fields(self, name):
        found = (tree._all_fields.get(f"tcdissect.{name}") for tree in self.trees)
        return [field for container in found if container is not None for field in container.all_fields]

    def __getitem__(self, name):
        return [field.show for field in self.fields(name)]

    def expert(self, name="message"):
        found = (tree._all_fields.get(f"_ws.expert.{name}") for tree in self.trees)
        return [field.show for container in found if container is not None for field in container.all_fields]

    def lines(self):
        """The tree as it is shown."""
        return [field.showname for tree in self.trees for c in tree._all_fields.values() for field in c.all_fields]


@functools.cache
def _file_capture():
    import pyshark

    class FileCapture(pyshark.FileCapture):
        async def _cleanup_subprocess(self, process):
            """pyshark kills a tshark that has closed its output but not yet left, and then reports a crash."""
            if self._eof_reached:
                await process.wait()
            await super()._cleanup_subprocess(process)

        def _get_tshark_version(self):
            return _version(self.tshark_path)

    return FileCapture


@functools.cache
def _version(program):
    """Asking takes as long as most tests do."""
    from pyshark.tshark.tshark import get_tshark_version

    return get_tshark_version(program)


class Shark:
    def __init__(self, program, folder):
        self.program, self.folder = program, folder
        self.plugin = folder / "tcdissect.lua"
        self.plugin.write_text(generate.plugin())
        self.plugin.chmod(0o644)
        self._numbers = itertools.count()

    def place(self, capture):
        """Puts a file, or its content, where an unprivileged tshark can read it."""
        path = self.folder / f"{next(self._numbers)}.pcap"
        path.write_bytes(capture if isinstance(capture, bytes) else Path(capture).read_bytes())
        path.chmod(0o644)
        return str(path)

    def packets(self, capture, *options, **settings):
        def run():  # In a thread with a loop of its own, so that no other test's event loop matters.
            loop = asyncio.new_event_loop()
            parameters = ["-X", f"lua_script:{self.plugin}", *options]
            try:
                with _file_capture()(
                    path, tshark_path=self.program, custom_parameters=parameters, eventloop=loop, **settings
                ) as packets:
                    return list(packets)
            finally:
                loop.close()

        path = self.place(capture)
        with ThreadPoolExecutor(1) as thread:
            return thread.submit(run).result()

    def read(self, capture, *options, only="frame"):
        """The frames that match `only`. A Lua error in any frame fails the test."""
        packets = self.packets(capture, *options, display_filter=f"({only}) || _ws.lua.error")
        for packet in packets:
            names = [name for layer in packet.layers for name in (layer.layer_name, *layer._all_fields)]
            assert "_ws.lua.error" not in names, str(packet)
        return [Frame(packet) for packet in packets]

    def text(self, capture, *options):
        """The lines that tshark prints, for what pyshark does not pass on."""
        command = [self.program, "-X", f"lua_script:{self.plugin}", "-r", self.place(capture), *options]
        return subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stdout.splitlines()

    def names(self, capture, *options):
        """The TC messages that the plugin claims, by frame."""
        return {frame.number: frame["message"] for frame in self.read(capture, *options, only="tcdissect.message")}


def _unprivileged(tshark, folder):
    """Wireshark 4.4 and later load no Lua for root, so root runs it as `nobody`."""
    setpriv = shutil.which("setpriv")
    if not (hasattr(os, "geteuid") and os.geteuid() == 0 and setpriv):
        return tshark
    wrapper = folder / "tshark"
    command = shlex.join([setpriv, f"--reuid={NOBODY}", f"--regid={NOBODY}", "--clear-groups", tshark])
    wrapper.write_text(f'#!/bin/sh\nexec {command} "$@"\n')
    wrapper.chmod(0o755)
    return str(wrapper)


@pytest.fixture(scope="module")
def shark(tshark):
    pytest.importorskip("pyshark")
    with tempfile.TemporaryDirectory() as name, pytest.MonkeyPatch.context() as patch:
        folder = Path(name)
        folder.chmod(0o755)
        for variable in ("HOME", "APPDATA", "XDG_CONFIG_HOME", "WIRESHARK_CONFIG_DIR"):  # No preference, no plugin.
            patch.setenv(variable, name)
        shark = Shark(_unprivileged(tshark, folder), folder)
        probe = folder / "probe.lua"
        probe.write_text(
            'local p = Proto("probe", "probe") function p.dissector(_, _, t) t:add(p) end\nregister_postdissector(p)'
        )
        probe.chmod(0o644)
        if "probe" not in shark.packets(pcap(101, [b"\0"]), "-X", f"lua_script:{probe}")[0]:
            pytest.skip("this tshark runs no Lua script: it is built without Lua, or it runs as root")
        yield shark
