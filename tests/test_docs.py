"""Examples and the snippets of every page run as they are written, and print what is shown."""

import json
import re
import runpy
import shlex
from pathlib import Path

import pytest

import cranopt
from cranopt.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))
# A block's kind, its text, and the output if that comes straight after it.
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.MULTILINE | re.DOTALL)
NUMBERS = re.compile(r"[-+]?\d[\d.e+-]*(?:[\s,]*[-+]?\d[\d.e+-]*)*")


def blocks(page):
    return BLOCK.findall(page.read_text("utf-8"))


def is_runnable(page):
    return any(
        kind == "python" or (kind == "sh" and "cranopt " in text) for kind, text, _ in blocks(page)
    )


@pytest.fixture
def assert_printed(capsys, request):
    """Checks the lines shown against those printed since the last call, of which … skips any.

    A search may end elsewhere on another processor, so figures count only with --exact-output.
    """

    def plain(text):
        text = text if request.config.getoption("--exact-output") else NUMBERS.sub("#", text)
        return re.sub(r" +", "", text).strip()

    def check(shown):
        printed = capsys.readouterr().out
        pattern = ".*".join(re.escape(part.strip()) for part in plain(shown).split("…"))
        assert not shown or re.fullmatch(pattern, plain(printed), re.DOTALL), printed

    return check


@pytest.mark.parametrize("page", list(filter(is_runnable, PAGES)), ids=lambda page: page.name)
@pytest.mark.slow
def test_snippets_run(page, tmp_path, monkeypatch, assert_printed):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")  # starting workers is left to the examples
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for kind, text, shown in blocks(page):
        if saved := re.match(r"# (\S+\.(?:toml|py))\n", text):
            Path(saved[1]).write_text(text, "utf-8")
        if kind == "python":
            exec(compile(text, page.name, "exec"), names)
        elif kind == "sh":
            for line in text.replace("\\\n", " ").splitlines():
                if line.startswith("cranopt "):
                    assert main(shlex.split(line, comments=True)[1:]) == 0, line
        assert_printed(shown)


@pytest.mark.parametrize("script", EXAMPLES, ids=lambda script: script.name)
@pytest.mark.slow
def test_examples_run(script, tmp_path, monkeypatch, assert_printed):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "2")
    monkeypatch.chdir(tmp_path)
    gallery = (ROOT / "docs" / "gallery.md").read_text("utf-8")
    shown = re.search(rf"examples/{script.name}\n```\n\n```text\n(.+?)```", gallery, re.DOTALL)
    assert shown, "the gallery lacks it"
    runpy.run_path(str(script), run_name="__main__")
    assert_printed(shown[1])


@pytest.mark.slow
def test_the_notebook_runs_and_its_plan_is_what_it_says():
    notebook = json.loads((ROOT / "examples" / "own_problem.ipynb").read_text("utf-8"))
    names = {"__name__": "__main__"}
    for cell in notebook["cells"]:
        if cell["cell_type"] == "code":
            exec(compile("".join(cell["source"]), cell["id"], "exec"), names)
    plan = names["plan"]
    assert (abs(names["radar"] @ plan.beamformers) ** 2).sum() <= 0.01 * (1 + 1e-6)
    assert plan.stream_rates_mbps.sum(axis=1) == pytest.approx(20, rel=1e-4)
    plain, paired = (line.get_ydata() for line in names["figure"].axes[0].lines)
    assert paired[-1] < plain[-1]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_api_page_has_every_exported_name():
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    missing = []
    for module in (cranopt, *(getattr(cranopt, name) for name in (*cranopt.__all__, "testing"))):
        if hasattr(module, "__all__") and f":: {module.__name__}\n   :members:\n" not in text:
            wanted = (f"{module.__name__}.{name}" for name in module.__all__)
            missing += [name for name in wanted if not re.search(rf"{name}\b", text)]
    assert missing == ["cranopt.ir.Problem"]  # which is there as cranopt.Problem


def test_the_glossary_has_every_symbol_of_the_model():
    def symbols(name):
        text = (ROOT / "docs" / name).read_text("utf-8")
        formulas = " ".join(a + b for a, b in re.findall(r"(?s)```math(.*?)```|\$(.*?)\$", text))
        bare = re.sub(r"\\(?:text|mathrm|mathsf|operatorname|begin|end)\{.*?\}", "", formulas)
        greek = "alpha beta gamma Gamma kappa lambda mu nu psi pi rho sigma tau eta"
        return set(re.findall(r"\\[A-Za-z]+|[A-Za-z]", bare)) - (
            set(re.findall(r"\\[A-Za-z]+", bare)) - {f"\\{letter}" for letter in greek.split()}
        )

    used = symbols("model.md")
    assert len(used) > 30 and used - symbols("glossary.md") == set()


def test_the_citation_has_this_version():
    assert f"\nversion: {cranopt.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
