"""A pytest plugin that takes over once the tests are collected, and tries them on mutants."""

import hashlib
import json
import traceback
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pytest
from _pytest.runner import runtestprotocol
from children import cpu_s, in_child
from operators import Function, Mutant, mutants_of

_PATIENCE_S = 120


class Campaign:
    """`record` outlasts a run: then only survivors are tried again, and only on new tests."""

    def __init__(self, functions: Sequence[Function], count: int, seed: int, file: Path) -> None:
        self._functions, self._count, self._file = functions, count, file
        everyone = [mutant for function in functions for mutant in mutants_of(function)]
        self.mutants = sorted(everyone, key=lambda mutant: mutant.rank(seed))
        self.record: dict[str, Any] = {"tests": {}, "stimuli": {}, "mutants": {}}
        if file.exists():
            self.record = json.loads(file.read_text())
        self.verdicts: dict[str, str] = {}
        self._unbuildable = False

    def pytest_runtest_makereport(self, call: pytest.CallInfo[None]) -> None:
        if call.excinfo:
            files = [frame.filename for frame in traceback.extract_tb(call.excinfo.tb)]
            places = ("/rxcard/gateware/", "/amaranth/hdl/_ir.py", "/amaranth/hdl/_nir.py")
            self._unbuildable = any(place in file for file in files for place in places)

    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        from stimulus import subjects  # It needs the tests' own helpers, which pytest has found.

        if session.testsfailed:
            raise session.Interrupted("some tests could not be collected")
        tests = {_versioned(item): partial(self._run_test, item) for item in session.items}
        stimuli = subjects()
        self._measure(tests, self.record["tests"])
        self._measure(stimuli, self.record["stimuli"])
        for name in tests:
            if self.record["tests"][name]["outcome"] != "passed":
                raise session.Interrupted(f"{name} does not pass, even with no fault")

        for mutant in self.mutants:
            if sum(verdict != "unbuildable" for verdict in self.verdicts.values()) == self._count:
                break
            began_s = cpu_s()
            self.verdicts[mutant.name] = verdict = self._judge(mutant, tests, stimuli)
            print(f"{verdict:11} {cpu_s() - began_s:4.1f} s  {mutant.name}", flush=True)
            self._save()
        return True

    def _run_test(self, item: pytest.Item) -> str:
        if all(report.passed for report in runtestprotocol(item, log=False)):
            return "passed"
        return "unbuildable" if self._unbuildable else "caught"

    def _measure(self, jobs: dict[str, Callable[[], str]], known: dict[str, Any]) -> None:
        """What each job gives with no fault, what it costs, and which statements it elaborates."""

        def traced(job: Callable[[], str]) -> dict[str, Any]:
            reached: set[str] = set()
            for function in self._functions:
                function.report_to(reached)
            began_s = cpu_s()
            return {"outcome": job(), "cpu_s": cpu_s() - began_s, "reached": sorted(reached)}

        for name, job in jobs.items():
            if name not in known:
                known[name] = in_child(partial(traced, job), _PATIENCE_S)
                self._save()

    def _judge(
        self,
        mutant: Mutant,
        tests: dict[str, Callable[[], str]],
        stimuli: dict[str, Callable[[], str]],
    ) -> str:
        def outcome(job: Callable[[], str], usual: dict[str, Any]) -> str | None:
            return in_child(lambda: mutant.apply() or job(), 5 * usual["cpu_s"] + 5)

        past = self.record["mutants"].setdefault(mutant.name, {"passed": []})
        if "ended" in past:
            return past["ended"]
        for name in _in_order(mutant, tests, self.record["tests"]):
            if name not in past["passed"]:
                # A test that never ends has noticed the fault too.
                result = outcome(tests[name], self.record["tests"][name]) or "caught"
                if result != "passed":
                    past |= {"ended": result, "by": name}
                    return result
                past["passed"].append(name)

        if "differs" not in past:
            known = self.record["stimuli"]
            names = _in_order(mutant, stimuli, known)
            # A fault that no stimulus reaches has not been shown to be harmless.
            past["differs"] = not names or any(
                outcome(stimuli[name], known[name]) != known[name]["outcome"] for name in names
            )
        return "missed" if past["differs"] else "same"

    def _save(self) -> None:
        self._file.parent.mkdir(parents=True, exist_ok=True)
        draft = self._file.with_suffix(".part")
        draft.write_text(json.dumps(self.record))
        draft.replace(self._file)


def _versioned(item: pytest.Item) -> str:
    return f"{item.nodeid} {hashlib.sha256(item.path.read_bytes()).hexdigest()[:8]}"


def _in_order(mutant: Mutant, jobs: dict[str, Any], known: dict[str, Any]) -> list[str]:
    """The jobs that reach a fault, cheapest first. Further cases of one test count as dearer."""
    cases: Counter[str] = Counter()
    costs = {}
    for name in sorted(jobs, key=lambda name: known[name]["cpu_s"]):
        if mutant.statement in known[name]["reached"]:
            cases[test := name.partition("[")[0]] += 1
            costs[name] = known[name]["cpu_s"] * cases[test]
    return sorted(costs, key=costs.__getitem__)
