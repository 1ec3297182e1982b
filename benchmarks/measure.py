"""Runs whole processes, takes their time and peak memory, and checks that they did the work.

On Linux a child's peak memory starts from its parent's. So this process imports nothing of tcdissect, holds no large
output, and leaves the making of captures to a child.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

_USER_LINK_TYPE = ["-o", 'uat:user_dlts:"User 2 (DLT=149)","udp","0","","0",""']
_TSHARK_NR = [
    *("-o", "rlc-nr.call_pdcp_for_ul_drb:Use signalled value"),
    *("-o", "rlc-nr.call_pdcp_for_dl_drb:Use signalled value"),
    *("-o", "rlc-nr.reassemble_am_frames:TRUE"),
]
_IMIX_SIZES = {"40", "576", "1500"}
_START_UP_RUNS = 20
ONE_CASE_ECHOES = 60
_ONE_CASE_RUNS = 7
_SUFFIXES = {"amarisoft": "log", "qualcomm": "qmdl"}


class WrongResultError(Exception):
    """A run did not do what it was timed for."""


class Cost(NamedTuple):
    seconds: float
    megabytes: float | None


def _best(costs: list[Cost]) -> Cost:
    """The least time, and the most memory."""
    return Cost(min(cost.seconds for cost in costs), max(cost.megabytes or 0 for cost in costs) or None)


class Bench:
    """Each capture is made once."""

    def __init__(self, cache: Path, scratch: Path, echoes: int, repeats: int, tshark: str | None) -> None:
        self.echoes = echoes
        self.repeats = repeats
        script = Path(sys.executable).with_name("tcdissect")
        self.tcdissect = [str(script)] if script.exists() else [sys.executable, "-m", "tcdissect"]
        self._cache = cache
        self._output, self._errors = scratch / "output", scratch / "errors"
        self._environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "TCDISSECT_CACHE_DIR": str(scratch / "asn1")}
        self._tshark = tshark
        self._checks: dict[tuple[str, int], Cost] = {}
        self._tsharks: dict[str, Cost] = {}

    def check(self, kind: str, echoes: int | None = None) -> Cost:
        echoes = echoes or self.echoes
        if (kind, echoes) not in self._checks:
            self._warm_up(kind)
            self._checks[kind, echoes] = _best([self._check_once(kind, echoes) for _ in range(self.repeats)])
        return self._checks[kind, echoes]

    def beside(self, kind: str, usual: str) -> tuple[Cost, Cost]:
        """Two captures take turns, so that a busy spell of the machine slows both."""
        for each in (kind, usual):
            self._warm_up(each)
        turns = [[self._check_once(each, self.echoes) for each in (kind, usual)] for _ in range(self.repeats)]
        self._checks[kind, self.echoes] = _best([turn[0] for turn in turns])
        return self._checks[kind, self.echoes], _best([turn[1] for turn in turns])

    def beside_tshark(self, kind: str) -> tuple[Cost, Cost | None]:
        """These take turns too."""
        if not self._tshark:
            return self.check(kind), None
        self._warm_up(kind)
        command = [self._tshark, "-n", "-r", self._capture(kind, self.echoes), "-T", "fields", "-e", "ip.len"]
        command += self._tshark_options(kind)
        turns = [(self._check_once(kind, self.echoes), self._run(command)) for _ in range(self.repeats)]
        with self._output.open() as lines:
            packets = sum(size in _IMIX_SIZES for line in lines for size in line.strip().split(","))
        if packets < 2 * self.echoes:
            raise WrongResultError(f"{kind}: tshark saw {packets} of {2 * self.echoes} packets")
        self._checks[kind, self.echoes] = _best([ours for ours, _ in turns])
        self._tsharks[kind] = _best([theirs for _, theirs in turns])
        return self._checks[kind, self.echoes], self._tsharks[kind]

    def tshark_megabytes(self, kind: str) -> float | None:
        """Only where tshark has already run."""
        return self._tsharks[kind].megabytes if kind in self._tsharks else None

    def quickest(self, command: list[str], runs: int = _START_UP_RUNS) -> float:
        return min(self._run(command).seconds for _ in range(runs))

    def one_case(self, kind: str) -> tuple[float, float | None]:
        """Seconds that tcdissect and tshark take for a capture of one test case, each with its usual output."""
        self._warm_up(kind)
        capture = self._capture(kind, ONE_CASE_ECHOES)
        ours = self.quickest([*self.tcdissect, "check", capture], _ONE_CASE_RUNS)
        if not self._tshark:
            return ours, None
        return ours, self.quickest([self._tshark, "-n", "-r", capture, *self._tshark_options(kind)], _ONE_CASE_RUNS)

    def file_megabytes(self, kind: str, echoes: int) -> float:
        return Path(self._capture(kind, echoes)).stat().st_size / 1e6

    def _warm_up(self, kind: str) -> None:
        """A first run writes the bytecode, as an installation would have, and the cache of ASN.1."""
        self._check_once(kind, 100 if kind.endswith("100-ues") else ONE_CASE_ECHOES)

    def _capture(self, kind: str, echoes: int) -> str:
        path = self._cache / f"{kind}-{echoes}.{_SUFFIXES.get(kind, 'pcap' if 'mac' in kind else 'pcapng')}"
        if not path.exists():
            self._cache.mkdir(parents=True, exist_ok=True)
            self._run([sys.executable, str(Path(__file__).with_name("captures.py")), kind, str(echoes), str(path)])
        return str(path)

    def _check_once(self, kind: str, echoes: int) -> Cost:
        right = not kind.endswith(("no-echo", "all-wrong"))
        cost = self._run([*self.tcdissect, "check", self._capture(kind, echoes), "--json", "-"], 0 if right else 1)
        report = json.loads(self._output.read_bytes())["captures"][0]
        loops = [loop for ue in report["ues"] for loop in ue["loops"]]
        found = {count: sum(loop[count] for loop in loops) for count in ("expected", "uplink", "matched")}
        wanted = {"expected": echoes, "uplink": 0 if kind.endswith("no-echo") else echoes, "matched": echoes * right}
        if found != wanted:
            raise WrongResultError(f"{kind}: tcdissect counted {found}, and the capture holds {wanted}")
        return cost

    def _tshark_options(self, kind: str) -> list[str]:
        if "mac" not in kind:
            return []
        rat = "nr" if kind.startswith("nr") else "lte"
        options = [*_USER_LINK_TYPE, "--enable-heuristic", f"mac_{rat}_udp", *(_TSHARK_NR if rat == "nr" else ())]
        options += ["-o", f"mac-{rat}.lcid_to_drb_mapping_source:From configuration protocol"]
        if "eea" not in kind and "nea" not in kind:
            return options
        self._run([*self.tcdissect, "keys", self._capture(kind, self.echoes), "--wireshark-rows"])
        row = next(line for line in self._output.read_text().splitlines() if not line.startswith("#"))
        return [*options, "-o", f"pdcp-{rat}.decipher_userplane:TRUE", "-o", f"uat:pdcp_{rat}_ue_keys:{row}"]

    def _run(self, command: list[str], status: int = 0) -> Cost:
        megabytes = None
        with self._output.open("wb") as output, self._errors.open("wb") as errors:
            start = time.perf_counter()
            with subprocess.Popen(command, stdout=output, stderr=errors, env=self._environment) as process:
                if sys.platform != "win32":
                    _, ending, usage = os.wait4(process.pid, 0)
                    process.returncode = os.waitstatus_to_exitcode(ending)
                    megabytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
            seconds = time.perf_counter() - start
        if process.returncode != status:
            said = self._errors.read_text(errors="replace")[-2000:]
            raise WrongResultError(f"{' '.join(command)} exited with {process.returncode}, not {status}\n{said}")
        return Cost(seconds, megabytes)
