"""Every example in the docs runs as written, page by page in an empty folder, and prints what is shown."""

import contextlib
import doctest
import inspect
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT

import wearlab
from wearlab.exact.results import Solution
from wearlab.systems import catalog

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.*?)")?\n(.*?)^```\n', re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"[-+]?\d+\.?\d*(?:e[-+]?\d+)?")
MOST_LINES = 40  # of an output in the docs
SHIPPED = {system: default for system, default in catalog.SYSTEMS.items() if default in catalog.presets()}
WITH_EXAMPLES = [page for page in PAGES if re.search("```(sh|python)", page.read_text(encoding="utf-8"))]


def shell(script, folder):
    environment = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    with open(folder / "output", "w") as output, open(folder / "errors", "w") as errors:
        options = {"env": environment, "stdout": output, "stderr": errors, "start_new_session": True}
        process = subprocess.Popen(["bash", "-ec", script], **options)
        try:
            assert process.wait(600) == 0, (folder / "errors").read_text()
            return (folder / "output").read_text()
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def assert_shows(shown, printed):
    """Times differ from run to run. Rounding may move a count of iterations, and what is next to zero."""
    shown, printed = (
        re.sub(r"[\d.]+ (s|iterations)\b|-{2,}", "", text) for text in (shown, abridged(printed))
    )
    assert NUMBER.sub("#", printed).split() == NUMBER.sub("#", shown).split()
    numbers = [float(each) for each in NUMBER.findall(shown)]
    assert [float(each) for each in NUMBER.findall(printed)] == pytest.approx(numbers, 1e-3, 1e-6)


def abridged(printed):
    lines = [line.rstrip() + "\n" for line in printed.rstrip().splitlines()]
    return "".join(lines if len(lines) <= MOST_LINES + 5 else [*lines[:MOST_LINES], "...\n"])


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: f"{page.parent.name}/{page.stem}")
@pytest.mark.sweep("fleet-plan")
@pytest.mark.slow
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    """A csv or toml block is saved under the last such file name before it, and Python under its title.

    A "Typical output" is not compared, as rounding can change it: a learner's, or the run of a tied optimum.
    """
    monkeypatch.chdir(tmp_path)
    text, names, printed = page.read_text(encoding="utf-8"), {}, ""
    rewriting = os.environ.get("REWRITE_OUTPUTS")

    def run(block):
        nonlocal printed
        language, title, code = block.groups()
        if language == "python" and title:
            Path(title).write_text(code)
        elif language == "python":
            exec(code, names)
            printed = capsys.readouterr().out
        elif language == "sh":
            printed = shell(code, tmp_path)
        elif language in ("csv", "toml"):
            Path(re.findall(rf"`(\w+\.{language})`", text[: block.start()])[-1]).write_text(code)
        elif title and rewriting:
            return f'```text title="{title}"\n{abridged(printed)}```\n'
        elif title == "Output":
            assert code
            assert_shows(code, printed)
        return block[0]

    rewritten = BLOCK.sub(run, text)
    if rewriting:
        page.write_text(rewritten, encoding="utf-8")


def test_links_and_paths_lead_somewhere():
    for page in PAGES:
        text = page.read_text(encoding="utf-8")
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", text):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
        for path in re.findall(
            r"`((?:core|fitting|systems|sim|exact|agents|experiments|tests|docs)/[\w/.-]+)`", text
        ):
            assert (ROOT / path).exists(), f"{page.name}: {path}"


@pytest.mark.parametrize(("system", "preset"), SHIPPED.items())
def test_each_key_and_field_is_documented(system, preset):
    plant, text = wearlab.load(preset), (ROOT / f"docs/systems/{system}.md").read_text(encoding="utf-8")
    text += (
        (ROOT / "docs/scenarios.md").read_text(encoding="utf-8").partition("## Labels")[2].partition("##")[0]
    )
    assert [key for key in (*plant.key_names, *plant.grid.fields) if f"`{key}`" not in text] == []


def test_each_public_name_is_documented():
    text = (ROOT / "docs/interface.md").read_text(encoding="utf-8")
    assert [name for name in wearlab.__all__ if f"`{name}" not in text] == []
    entries = re.findall(
        r"^::: wearlab\.(\S+)", (ROOT / "docs/api.md").read_text(encoding="utf-8"), re.MULTILINE
    )
    names = {*wearlab.__all__, *(f"plots.{name}" for name in wearlab.plots.__all__)} - {"plots"}
    assert names <= set(entries)


FUNCTIONS = {
    **{name: getattr(wearlab, name) for name in wearlab.__all__ if name.islower() and name != "plots"},
    **{f"plots.{name}": getattr(wearlab.plots, name) for name in wearlab.plots.__all__},
    "Family.at": wearlab.Family.at,
    "Family.sample": wearlab.Family.sample,
    "Solution.table": Solution.table,
    "Solution.monotone": Solution.monotone,
    "Policy.predict": wearlab.Policy.predict,
    "Policy.save": wearlab.Policy.save,
    "Scenario.to_toml": wearlab.Scenario.to_toml,
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_help_gives_every_argument_and_the_result(name):
    text, signature = inspect.getdoc(FUNCTIONS[name]), inspect.signature(FUNCTIONS[name])
    assert [each for each in signature.parameters if each != "self" and f"{each}: " not in text] == []
    assert "Returns:" in text or signature.return_annotation is None


@pytest.mark.parametrize(
    "name",
    [
        *FUNCTIONS,
        "GapCallback",
        "BestModelCallback",
        "Policy",
        "Scenario",
        "Model",
        "Family",
        "Real",
        "Wear",
        "CountLaw",
    ],
)
@pytest.mark.slow
def test_the_examples_in_help_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(FUNCTIONS.get(name) or getattr(wearlab, name))
    example = doctest.DocTestParser().get_doctest(text, {"wearlab": wearlab}, name, None, None)
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted and not outcome.failed
