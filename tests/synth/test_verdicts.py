"""The checker and the synthetic UE are two readings of TS 36.509. They must agree on every run."""

import pytest

from tcdissect import api, synth
from tcdissect.check.rules import RULES
from tcdissect.synth.faults import Fault

RUNS = list(synth.runs())
CIPHERED = [
    synth.choose(name, form, fault)
    for name, fault in [
        ("mode-a", None),
        ("mode-a", "flipped-octet"),
        ("mode-a", "wrong-mac"),
        ("mode-a-x2-handover", None),
        ("mode-a-s1-handover", None),
        ("mode-b-idle", None),
        ("mode-g-idle", None),
    ]
    for form in ("s1", "mac")
] + [synth.choose("mode-h", "gsmtap"), synth.choose("mode-g-rlc", "mac"), synth.choose("mode-a-reestablishment")]
CIPHERED_5G = [
    synth.choose(name, form, fault)
    for name, fault in [
        ("nr-mode-a", "wrong-mac"),
        ("nr-mode-a-xn-handover", None),
        ("nr-mode-a-n2-handover", "stop-at-handover"),
        ("nr-mode-b-idle", None),
        ("nr-mode-b-qos", "wrong-qfi"),
    ]
    for form in ("n2n3", "mac")
] + [
    synth.choose(name, "mac", fault)
    for name, fault in [
        ("nr-mode-a-integrity", None),
        ("nr-mode-a-um-loss", "dropped-echo"),
        ("endc-mode-a-split", "swapped-echoes"),
        ("endc-mode-a-scg-change", None),
    ]
]


def name(run):
    return f"{run.scenario.name}-{run.form}-{run.fault.label if run.fault else 'right'}"


def judged(run, folder, **options):
    path = folder / "run"
    with path.open("wb") as file:
        run.write(file, **options)
    return api.judge([str(path)])


def assert_declared_outcome(run, result):
    findings = [finding for finding in result.findings if finding.severity != "warning"]
    verdict, rule = run.outcome
    expected = (verdict, {rule} if rule else set())
    assert (result.verdict, {finding.rule for finding in findings}) == expected, [f.message for f in findings]


@pytest.mark.parametrize("run", RUNS, ids=name)
def test_a_run_gets_its_declared_verdict_and_rule(run, tmp_path):
    assert_declared_outcome(run, judged(run, tmp_path))


@pytest.mark.parametrize("cipher", ["eea1", "eea2", "eea3"])
@pytest.mark.parametrize("run", CIPHERED + CIPHERED_5G, ids=name)
def test_ciphering_changes_no_verdict(run, cipher, tmp_path):
    result = judged(run, tmp_path, cipher=cipher)
    assert_declared_outcome(run, result)
    assert result.seen.undeciphered == 0


@pytest.mark.parametrize(
    ("name", "form"),
    [("mode-a", "s1"), ("mode-a-s1-handover", "mac"), ("mode-i", "gsmtap"), ("nr-mode-a-reestablishment", "mac")],
)
def test_every_packet_of_a_long_run_is_matched(name, form, tmp_path):
    """300 messages take the NAS sequence number round, and that of PDCP on an SRB many times."""
    result = judged(synth.choose(name, form), tmp_path, cipher="eea2", packets=300, seed=7)
    assert (result.verdict, [loop.matched for loop in result.ues[0].loops]) == ("pass", [300])


@pytest.mark.parametrize(
    ("scenario", "fault", "fates"),
    [
        ("mode-a-scaling", None, {"echoed": 6, "discarded": 2}),
        ("mode-i-tft", None, {"echoed": 6, "discarded": 2}),
        ("nr-mode-b-unmatched", None, {"echoed": 6, "discarded": 2}),
        ("mode-a-discard-timer", None, {"echoed": 6, "excused": 2}),
        ("mode-a-discard-timer", "early-discard", {"echoed": 5, "excused": 2, "missing": 1}),
        ("nr-mode-a-discard-timer", None, {"echoed": 6, "excused": 2}),
        ("mode-a-um-handover", None, {"echoed": 6, "excused": 2}),
        ("mode-a-um-handover", "dropped-echo", {"echoed": 5, "excused": 2, "missing": 1}),
    ],
)
def test_each_form_gives_the_sdus_the_fates_that_the_script_meant(scenario, fault, fates, tmp_path):
    for form in synth.SCENARIOS[scenario].forms:
        (loop,) = judged(synth.choose(scenario, form, fault), tmp_path).ues[0].loops
        assert {fate: count for fate, count in loop.fates.items() if count} == fates, form


def test_the_faults_fire_every_rule_that_can_fail():
    assert {run.fault for run in RUNS} == {None, *Fault}
    failing = {rule.name for rule in RULES.values() if rule.severity == "fail"}
    assert {fault.rule for fault in Fault if fault.verdict == "fail"} == failing
